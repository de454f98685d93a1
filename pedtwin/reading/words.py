"""The headers and labels that publishers use, in several languages.

Each list of headers has the best first. Case, accents and punctuation do not matter.
"""

import re
import unicodedata
from functools import lru_cache


def _list(text: str) -> tuple[str, ...]:
    return tuple(text.split())


TIME = _list("""
    date_time sensing_datetime timestamp date_and_time start_time datetime_utc sensing_date date
    time iso_timestamp time_of_measurement date_time_from zeitstempel zeitpunkt datum_uhrzeit
    datum_und_uhrzeit messzeitpunkt date_et_heure_de_comptage date_et_heure date_heure horodatage
    horodate date_de_comptage date_comptage fecha_y_hora fecha_hora datum fecha zeit
""")
TIME_WORDS = _list("""
    date time datetime timestamp stamp and start from interval period hour datum zeit uhrzeit und
    heure et fecha hora y
""")
LOCAL_WORDS = _list("local locale lokal lokale ortszeit")
HOUR = _list("""
    hour hourday hour_of_day time time_of_day sensing_time hours start_time time_from uhrzeit
    uhrzeit_start zeit stunde heure hora ora uur tijd
""")
MINUTE = _list("minute minutes minuto minuut min")
YEAR = _list("year yr yyyy jahr année an año ano anno jaar år vuosi rok")
MONTH = _list("month mm monat mois mes mese maand månad kuukausi miesiąc")
DAY = _list("day mdate day_of_month dd date tag jour día giorno dag päivä dzień")
SENSOR_ID = _list("sensor sensor_id location_id counter counter_id site_id station_id")
SENSOR_NAME = _list("sensor_name counter_name location_name site location")
SENSOR = (*SENSOR_ID, *SENSOR_NAME)
# These could also head a counter's own column, so the values below them must look like ids.
OTHER_ID = _list("""
    counter_site_id installation_id segment_id instance_id device_id site_code zählstelle_id
    zählstellen_id zählstellennummer standort_id fk_standort identifiant_du_compteur id_compteur
    identifiant_du_site_de_comptage id_site id_capteur numéro_de_boucle identificador id_sensor
    id_estación id_contador id_aforament
""")
OTHER_NAME = _list("""
    counter_site site_name station_name zählstelle zaehlstelle standort messstelle messpunkt
    nom_du_compteur nom_compteur nom_du_site_de_comptage nom_du_site compteur capteur contador
    estación ubicación punto_de_medida station
""")
COUNT = _list("count counts hourly_counts pedestrian_count total_of_directions pedestrians")
ANY_COUNT = _list("total_count total volume value")
WALKER_COUNT = _list("""
    pedestrian_total pedestrians_count pedestrian footfall passanten passantenanzahl
    anzahl_passanten fußgänger fussgaenger anzahl_fußgänger piétons nombre_de_piétons nb_piétons
    peatones número_de_peatones pedoni voetgangers
""")
OTHER_COUNT = _list("""
    channels_all anzahl zählwert zählstand gesamt summe wert comptage_horaire comptage sum_counts
    nombre_de_passages nb_passages passages valeur conteo recuento cantidad aforo intensidad valor
    aantal conteggio
""")
ALL_COUNT = (*COUNT, *WALKER_COUNT, *ANY_COUNT, *OTHER_COUNT)
DIRECTION = _list("direction direction_name richtung fahrtrichtung sens sentido richting direzione")
CLASS = _list("""
    class mode traffic_type travel_mode transport_mode user_type vehicle_class vehicle_type
    verkehrsart verkehrsmittel klasse pratique type_usager mode_de_déplacement modo clase
""")
DEVICE = _list("""
    counter_serial serial serial_number serial_no device_serial device_id device sensor_serial
    instance_id seriennummer gerätenummer numéro_de_série número_de_serie
""")
LATITUDE = _list("latitude lat breitengrad latitud northing hochwert nordwert ylat geometry")

TOTAL = _list("""
    total totals grand_total subtotal sum overall all_sites all_counters summe gesamt gesamtsumme
    insgesamt zwischensumme somme totaux total_général sous_total suma totales totale somma totaal
    soma summa totalt i_alt yhteensä razem ogółem celkem spolu összesen ukupno skupaj kokku toplam
    σύνολο итого всего сумма разом 合計 合计 总计 計 합계
""")
MEAN = _list("average mean median mittelwert durchschnitt moyenne media promedio gemiddelde")
BOTH_WAYS = _list("""
    both all both_directions two_way combined beide beide_richtungen querschnitt deux_sens
    les_deux ambos ambos_sentidos
""")
CALENDAR = _list("""
    year month day mdate week weekday day_of_week holiday jahr monat tag woche kw wochentag
    feiertag année mois jour semaine jour_de_la_semaine férié año mes día semana día_de_la_semana
    festivo anno mese giorno jaar maand dag
""")
CONTEXT = _list("""
    note notes comment comments weather temperature precipitation rain temp humidity wind
    wind_speed snow speed mean_speed latitude longitude lat lon lng interval duration wetter
    temperatur niederschlag regen bemerkung kommentar météo pluie précipitations commentaire
    temperatura lluvia precipitación observaciones latitud longitud
""")
ROW_NUMBER = _list("id index unnamed_0 index_level_0 no nr row objectid fid lfd_nr")
NO_COUNT = (*CALENDAR, *CONTEXT, *ROW_NUMBER)

# Single words, which may be part of a header or a label.
ID_WORDS = _list("""
    id no nr num number code serial device site station sensor counter location installation name
    nummer kennung gerät geräte standort zählstelle identifiant numéro compteur capteur nom código
    identificador dispositivo contador estación nombre de du del
""")
VALID_WORDS = _list("valid validity measured gültig validité valide válido")
ESTIMATE_WORDS = _list("""
    imputed estimated interpolated modified edited reconstructed filled error invalid geschätzt
    fehler ungültig estimé reconstitué estimado
""")
_STATUS_WORDS = _list("""
    status flag flags quality qc validated qualität zustand statut état qualité estado calidad stato
    kwaliteit tila laatu uptime
""")
FLAG_WORDS = (*_STATUS_WORDS, *VALID_WORDS, *ESTIMATE_WORDS)
# The marks in such a column.
MEASURED_WORDS = _list("""
    raw ok good valid validated unvalidated provisional measured observed actual original normal
    active complete gemessen gültig roh rohdaten brut brute mesuré valide medido na nan null none
""")
OUTAGE_WORDS = _list(
    "missing offline down outage error fault failure invalid ausfall panne manquant"
)
RUNNING_WORDS = _list("""
    cumulative cumulated cum running ytd kumuliert kumulativ zählerstand cumul cumulé acumulado
""")
WALKER_WORDS = _list("""
    pedestrian pedestrians ped peds walker walkers walk walking foot person people fußgänger fuß
    fussgaenger passanten piéton piétons peatón peatones pedoni voetgangers jalankulkijat
""")
VEHICLE_WORDS = _list("""
    bike bikes bicycle bicycles cycle cyclist cyclists scooter scooters car cars vehicle vehicles
    truck trucks bus motorbike motorcycle fahrrad fahrräder rad radfahrer velo vélos kfz pkw lkw
    cycliste cyclistes véhicules voiture voitures trottinettes bici bicicleta bicicletas ciclistas
    coche coches vehículos fiets fietsers
""")
MODE_WORDS = (*WALKER_WORDS, *VEHICLE_WORDS)
TEMPERATURE_WORDS = _list("temperature temp temperatur température temperatura lufttemperatur")
RAIN_WORDS = _list("""
    precipitation precip rain rainfall niederschlag regen pluie précipitations lluvia precipitación
""")
UNITS = _list(
    "site air mean avg total sum amount accumulation 2m deg c celsius f mm in inch inches"
)
OPPOSITES = [
    (pair.partition("/")[0], pair.partition("/")[2])
    for pair in _list("""
        in/out ins/outs entries/exits entering/exiting ltr/rtl lft/rgt northbound/southbound
        eastbound/westbound nb/sb eb/wb ein/aus einwärts/auswärts stadteinwärts/stadtauswärts
        entrée/sortie entrées/sorties entrada/salida entradas/salidas entrada/saída entrata/uscita
        in/uit in/ut inn/ut ind/ud sisään/ulos wejście/wyjście вход/выход
    """)
]
SIDES = tuple(side for pair in OPPOSITES for side in pair)
# What follows one of these tells a counter's parts apart: "towards the station", "channel 2".
PART_WORDS = _list("""
    direction dir towards toward channel lane richtung ri fahrtrichtung kanal spur sens vers canal
    voie sentido hacia carril direzione richting suunta
""")
COMPASS_WORDS = _list("north south east west nord süd ost est ouest norte sur este oeste")


@lru_cache(maxsize=4096)
def of(text: str) -> tuple[str, ...]:
    """Return the words and numbers of `text`, without case or accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return tuple(re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", letters)))


def as_written(text: str) -> list[str]:
    """Return the words and numbers of `text`."""
    return re.findall(r"[^\W_]+", text)


def has_digit(text: str) -> bool:
    """Say whether `text` has a digit anywhere."""
    return any(map(str.isdecimal, text))


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Return the letters and digits of `text`, without case or accents."""
    return "".join(of(text))


def plain_without_unit(text: str) -> str:
    """Return the `plain` form of a header, without what it has in brackets."""
    return plain(re.sub(r"\(.*\)|\[.*\]", "", text[:200]))


@lru_cache
def folded(vocabulary: tuple[str, ...]) -> frozenset[str]:
    """Return the `plain` forms of `vocabulary`."""
    return frozenset(map(plain, vocabulary))


def is_one_of(text: str, vocabulary: tuple[str, ...]) -> bool:
    """Say whether all of `text`, but for a unit in brackets, is in `vocabulary`."""
    return plain_without_unit(text) in folded(vocabulary)


def mentions(text: str, vocabulary: tuple[str, ...]) -> bool:
    """Say whether any word of `text` is in `vocabulary`."""
    return not folded(vocabulary).isdisjoint(of(text))


def only(text: str, vocabulary: tuple[str, ...]) -> bool:
    """Say whether `text` has words, and all are in `vocabulary`."""
    return bool(of(text)) and folded(vocabulary).issuperset(of(text))


def names_an_id(text: str) -> bool:
    """Say whether a header speaks of a device or its number, like "Device No"."""
    last = of(text)[-1] if of(text) else ""
    is_number = last in ("id", "no", "nr", "number", "serial") or last.endswith("nummer")
    return (is_number or only(text, ID_WORDS)) and of(text) != ("station",)


def names_a_status(text: str) -> bool:
    """Say whether a header speaks of the counts' quality and of nothing else, like "QC flag"."""
    others = _list("code data count counts is")
    return (
        mentions(text, FLAG_WORDS)
        and only(text, FLAG_WORDS + others)
        and plain(text) != "validated"
    )


def rank_as_count(text: str) -> tuple[bool, bool]:
    """Return what sorts the likeliest header of counts first."""
    return not mentions(text, WALKER_WORDS), mentions(text, ID_WORDS)
