name: guarded
alpha: 0.01
step: 0.08 # rise with each alarm, as a share of the first threshold's height above the median score
burst: 3 # alarms in quick succession that can raise it
