defaults:
  - _hydra
  - _self_

state: null # a monitor's SQLite file, which may be in use
audit: null # or an audit's folder

host: 127.0.0.1 # any address but loopback needs a token
port: 8050 # 0 takes a free one
token: null # by default $PEDTWIN_TOKEN, which other users of the machine cannot see
host_names: [] # more names that the page answers to, such as a proxy's
