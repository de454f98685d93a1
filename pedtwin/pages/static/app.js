// Shows the view that the address names, as in #/counter/17?from=2024-05-01.

const POLL_MS = 5000, RELOAD_MS = 300000;
const VIEWS = new Map();

// Both are set before a view is drawn. `city.byId` finds a counter.
let city, session;
let drawCount = 0; // so that a slow view is dropped if another was asked for meanwhile

// Registers a view, which has these fields:
//   name: the first part of its address
//   draw(id, query): returns its content
//   tab, order: its text and its place in the menu, if it is listed there
//   when(): says whether to list it; by default it is listed once the city has counters
//   hasForm: it is not drawn again while it is open, and it does not wait for new figures
function addView(view) {
  VIEWS.set(view.name, view);
}

function address(name, id = null, query = {}) {
  const given = new URLSearchParams(Object.entries(query).filter(([, value]) => value)).toString();
  return `#/${name}${id == null ? "" : `/${encodeURIComponent(id)}`}${given && `?${given}`}`;
}

function route() {
  const [, name, id, query] = location.hash.match(/^#\/([^/?]*)(?:\/([^?]*))?(?:\?(.*))?$/) ?? [];
  return { name: name || "city", id: id && decodeURIComponent(id), query: Object.fromEntries(new URLSearchParams(query)) };
}

// Changes the address, but not the view or the history.
function keepInAddress(changes) {
  const { name, id, query } = route();
  history.replaceState(history.state, "", address(name, id, { ...query, ...changes }));
}

function nameOf(sensor) {
  const name = city.byId.get(sensor)?.name;
  if (!name || name === sensor) return sensor;
  return city.byName.get(name).length > 1 ? `${name} (${sensor})` : name;
}

const inOrderOfNames = (a, b) => nameOf(a.sensor).localeCompare(nameOf(b.sensor), "en", { numeric: true });
const counterLink = (sensor, query) => link(address("counter", sensor, query), nameOf(sensor));
const cityName = () => city.name || "The counters";

function showMessage(...content) {
  fill(byId("error"));
  fill(byId("done"), content.length > 0 && html("p", {}, content));
}

function showError(error) {
  fill(byId("done"));
  fill(byId("error"), html("p", {}, error.message, " ", button("Close", () => showMessage())));
}

async function show({ isNewPlace }) {
  const thisDraw = ++drawCount, box = byId("view");
  box.setAttribute("aria-busy", "true");
  if (IS_SERVED) partCache.clear();
  let content, view;
  try {
    const { name, id, query } = route();
    view = VIEWS.get(name);
    [city, session] = await Promise.all([part("city", view?.hasForm), part("session")]);
    city.byId = new Map(city.counters.map((counter) => [counter.sensor, counter]));
    city.byName = groupedBy(city.counters, (counter) => counter.name);
    if (!view) throw new Error("There is no such view.");
    content = await view.draw(id, query);
  } catch (error) {
    if (error instanceof TypeError || error instanceof ReferenceError) reportError(error);
    content = [heading("This cannot be shown"), html("p", {}, error.message), link(address("city"), "Go to the city's page")];
  }
  if (thisDraw !== drawCount) return;
  const place = isNewPlace ? readSaved(`place ${history.state?.visit}`) : { scroll: scrollY };
  fill(box, content).removeAttribute("aria-busy");
  box.querySelectorAll(".fitted").forEach((element) => element.redraw());
  if (city && session) drawFrame(view);
  history.replaceState({ visit: history.state?.visit ?? Math.random() }, "");
  const chosen = [...box.querySelectorAll("a")].find((anchor) => anchor.hash === place?.link);
  (chosen ?? box.querySelector("h1"))?.focus({ preventScroll: true });
  scrollTo(0, place?.scroll ?? 0);
}

// Saves the scroll position and the link that was clicked, so that Back and reload restore both.
function keepPlace(link) {
  const key = `place ${history.state?.visit}`;
  if (history.state && !byId("view").ariaBusy) save(key, { scroll: scrollY, link: link ?? readSaved(key)?.link });
}

function drawFrame(shown) {
  const tabs = [...VIEWS.values()].filter((view) => view.tab && (view.when ? view.when() : city.counters.length));
  fill(byId("views"), tabs.sort((a, b) => a.order - b.order).map((view) =>
    html("a", { href: address(view.name), "aria-current": view === shown && "page" }, view.tab)));
  const title = byId("view").querySelector("h1").textContent;
  document.title = title === cityName() ? title : `${title} · ${cityName()}`;
  byId("signature").hidden = !IS_SERVED;
  byId("author").placeholder = session.author ?? "";
  fill(byId("footer"), `Times are on the clock of ${city.timezone}. Made by pedtwin ${city.version}.`,
    !IS_SERVED && " To give verdicts, open the same pages with pedtwin review.");
  drawBanners();
}

// Worked out when the page is viewed, so that one left behind by a dead monitor does not look fresh.
const feedAge = () => session.live?.feed_end && Math.max(Date.now() / 1000 - session.live.feed_end, 0) / HOUR;
const ageInWords = (hours) => (hours < 72 ? `${hours.toFixed(1)} hours` : `${Math.round(hours / 24)} days`);

function drawBanners() {
  const isBehind = IS_SERVED && city.revision && String(city.revision) !== String(session.revision);
  fill(byId("banners"),
    city.simulated && html("p", { class: "banner" }, "This city is simulated. Nothing here describes a real place."),
    feedAge() > session.live?.stale_hours && html("p", { id: "stale", class: "banner urgent" },
      `The newest counts are ${ageInWords(feedAge())} old. The feed or the monitor has stopped, so nothing here describes the present.`),
    isBehind && !VIEWS.get(route().name)?.hasForm && html("p", { id: "behind", class: "banner" },
      "The figures are being worked out again, to allow for the latest entries."),
    city.awaits_update && html("p", { id: "unanalysed", class: "banner" },
      "A new device or a real change has been entered. The figures allow for it in full once its counter is analysed again. ",
      IS_SERVED && updateButton("Analyse now")));
}

async function poll() {
  if (!city || byId("view").ariaBusy) return;
  const [alarms, banners] = [JSON.stringify(session.live?.alarms?.last), byId("banners")];
  if (IS_SERVED) session = await fetchPart("session").catch(() => session);
  const isNews = IS_SERVED && (String(session.figures_revision) !== String(city.revision ?? session.figures_revision)
    || alarms !== JSON.stringify(session.live?.alarms?.last));
  const isAtWork = VIEWS.get(route().name)?.hasForm || document.querySelector("dialog, input:focus, textarea:focus");
  if (isNews && !isAtWork) await show({ isNewPlace: false });
  else if (!banners.contains(document.activeElement)) drawBanners();
}

// A control with `aria-keyshortcuts` answers to that key, unless the person is typing.
function onKey(event) {
  const isTaken = event.ctrlKey || event.metaKey || event.altKey || event.target.closest("input, textarea, select, dialog");
  if (isTaken || event.repeat || byId("view").ariaBusy || !byId("view").contains(event.target)) return;
  const controls = [...byId("view").querySelectorAll("[aria-keyshortcuts]")];
  controls.find((control) => control.getAttribute("aria-keyshortcuts") === event.key.toUpperCase())?.click();
}

addEventListener("DOMContentLoaded", () => {
  history.scrollRestoration = "manual";
  addEventListener("hashchange", () => {
    showMessage();
    show({ isNewPlace: true });
  });
  addEventListener("scroll", () => keepPlace());
  addEventListener("click", (event) => keepPlace(event.target.closest("a")?.hash), true);
  addEventListener("keydown", onKey);
  byId("author").value = readSaved("author", "localStorage") ?? "";
  byId("author").oninput = () => save("author", byId("author").value, "localStorage");
  setInterval(poll, POLL_MS);
  // A monitor writes its file again every hour.
  if (!IS_SERVED) setTimeout(() => session?.live && location.reload(), RELOAD_MS);
  show({ isNewPlace: true });
});
