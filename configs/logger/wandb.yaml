name: wandb
project: pedtwin
entity: null
group: null
tags: []
offline: false # true needs no account; upload later with `wandb sync`
