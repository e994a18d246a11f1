"""Prints what a ZeroMQ publisher sends: the topic, the sequence number and the body.

usage: subscriber.py ENDPOINT
"""

import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.setsockopt(zmq.SUBSCRIBE, b"")
socket.setsockopt(zmq.RCVTIMEO, 120_000)
socket.connect(sys.argv[1])
while True:
    topic, body, sequence = socket.recv_multipart()
    assert len(sequence) == 4
    print(topic.decode(), int.from_bytes(sequence, "little"), body.hex(), flush=True)
