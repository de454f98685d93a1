name: resilient_l1
states: 8
window: 6
iterations: 50
