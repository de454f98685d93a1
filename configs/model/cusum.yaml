name: cusum
allowance: 0.5 # standard deviations of each residual that are forgiven
memory_hours: 168
recent_weeks: null # fit on the last weeks of training alone
