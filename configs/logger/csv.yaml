name: csv # under logs/ in the run folder
