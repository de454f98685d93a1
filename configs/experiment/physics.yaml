# @package _global_
name: physics
about: >-
  Whether conservation limits the attacker more when directions are counted apart, or when it covers
  turning movements. Each margin is against the twin without conservation on the same counts, and
  "chance" is another seed of that twin.
options: [attack.onsets=0]
variants:
  - {label: whole, options: [lambda=0]}
  - {label: whole chance, options: [lambda=0], seed_offset: 100, reference: whole}
  - {label: whole junctions, options: [lambda=10], reference: whole}
  - {label: whole turns, options: [lambda=10, model.turns=true], reference: whole}
  - {label: directed, options: [lambda=0, data.directional=true]}
  - label: directed chance
    options: [lambda=0, data.directional=true]
    seed_offset: 100
    reference: directed
  - {label: directed junctions, options: [lambda=10, data.directional=true], reference: directed}
  - label: directed turns
    options: [lambda=10, model.turns=true, data.directional=true]
    reference: directed
metrics: [test/mae]
measures:
  margin: {kappa: [5], sets: 5, horizon: 24, steps: 100}
