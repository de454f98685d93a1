"""A small water network whose laws are known exactly.

A pump lifts water from a river to the upper zone, which has a tank. A main, whose flow reverses,
joins that to a crossing with no demand, and two metered pipes leave the crossing.
"""

import networkx as nx
import numpy as np
import pandas as pd

import pedtwin

AREA = 400.0  # the flow that raises the tank by 1 in a step
EPANET = """[JUNCTIONS]
upper 0 0
crossing 0 0
east 0 0
west 0 0
[RESERVOIRS]
river 10
[TANKS]
tank 20 3 0 9 10 0
[PIPES]
riser upper tank 10 200 100 0 Open
main upper crossing 10 200 100 0 Open
e crossing east 10 200 100 0 Open
w crossing west 10 200 100 0 Open
[PUMPS]
pump river upper POWER 5
[OPTIONS]
Units LPS
[END]
"""


def graph():
    network = nx.DiGraph()
    network.add_node("river", kind="reservoir")
    network.add_node("tank", kind="tank")
    links = {"pump": ("river", "upper"), "riser": ("upper", "tank"), "main": ("upper", "crossing")}
    links |= {"e": ("crossing", "east"), "w": ("crossing", "west")}
    network.add_edges_from((*ends, {"name": name}) for name, ends in links.items())
    return network


def readings(rows=2400, step="1h", seed=0):
    rng, times = np.random.default_rng(seed), pd.date_range("2024-01-01", periods=rows, freq=step)
    daily = np.sin(2 * np.pi * (times.hour + times.minute / 60).to_numpy() / 24)
    east, west = 10 * daily + rng.normal(0, 6, rows), rng.normal(0, 6, rows)
    demand, pump, level = (
        20 + 8 * daily + rng.normal(0, 0.5, rows),
        np.zeros(rows),
        np.full(rows, 4.0),
    )
    for t in range(1, rows):
        is_on = level[t - 1] < (5 if pump[t - 1] else 3)
        pump[t] = is_on * (70 - 2 * level[t - 1])
        net = (pump - east - west)[t - 1 : t + 1].mean()
        level[t] = level[t - 1] + (net - demand[t]) / AREA
    columns = {"F_pump": pump, "S_pump": 1.0 * (pump > 0), "L_tank": level, "P_upper": 20 + level}
    meters = {"F_main": east + west, "F_e": east, "F_w": west}
    columns |= {name: flow + rng.normal(0, 0.2, rows) for name, flow in meters.items()}
    return pd.DataFrame(columns, times)


def city(frame=None, **options):
    frame = readings() if frame is None else frame
    return pedtwin.load_city(frame, values="real", **{"graph": graph()} | options)
