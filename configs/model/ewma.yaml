name: ewma
smoothing: 0.2 # weight of the newest residual
rescale: true # divide each counter's chart by its spread in training
recent_weeks: null # fit on the last weeks of training alone
