"""One set of views of a city's record, served for review or written as one offline file."""
