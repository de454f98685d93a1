name: resilient_l1
states: 8
window: 6
iterations: 50
recent_weeks: null # fit on the last weeks of training alone
