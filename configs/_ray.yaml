# How a command spreads its jobs. By default they run one after another, without Ray.
ray:
  workers: 0 # jobs at a time, on a private cluster on this machine
  address: null # or join a running cluster, whose machines share this file system
  cpus: 1 # threads of each job
  gpus: 0 # of each job; may be a fraction
