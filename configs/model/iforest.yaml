name: iforest
trees: 100
sample: 256 # training hours for each tree
recent_weeks: null # fit on the last weeks of training alone
