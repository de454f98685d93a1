name: pca
explained: 0.9 # share of the variance that the kept components explain
recent_weeks: null # fit on the last weeks of training alone
