"""The live page with controls, for aligning a bench by hand. Nothing else on the page can drive.

server.py       checks each request of the page: its site, its secret, its size
inbox.py        hands it to the thread that owns the link, and notes when a page was last heard
session.py      that thread: it carries requests out on a `ManualBench`, and measures
controls.py     the page's fields, and the drive that they ask for
instruments.py  what is measured and shown: the ring-down, the fringe, the spectrum, the trend
words.py        the DACs' words, as they are set and as they are read back
page/           what the browser gets, besides the files of the page that only reads
"""
