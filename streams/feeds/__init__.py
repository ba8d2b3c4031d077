"""Ticks one at a time, from files, standard input and sockets."""
