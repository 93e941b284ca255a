"""Runs `python -m crftool` as a fork of a process that has imported only other people's libraries.

That halves the time of a short command, and the tests run over a thousand.
"""

import atexit
import functools
import json
import os
import runpy
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

LIBRARIES = "numpy", "click", "llvmlite.binding"
IS_POSSIBLE = sys.platform == "linux"


def run(arguments, stdin, cwd, environment, timeout):
    """As `subprocess.run` with pipes. The environment must be the same at every call."""
    server = _server(tuple(environment.items()))
    (its_in, our_in), (our_out, its_out), (our_err, its_err) = os.pipe(), os.pipe(), os.pipe()
    request = json.dumps([arguments, os.path.abspath(cwd or "."), timeout]).encode()
    socket.send_fds(server, [request], its := [its_in, its_out, its_err])
    for descriptor in its:
        os.close(descriptor)
    with ThreadPoolExecutor(2) as pool:
        pool.submit(_write, our_in, stdin)  # a command need not read it
        errors = pool.submit(_read, our_err)
        output = _read(our_out)
    return subprocess.CompletedProcess(arguments, int(server.recv(16)), output, errors.result())


def _write(descriptor, data):
    with open(descriptor, "wb") as pipe:
        pipe.write(data)


def _read(descriptor):
    with open(descriptor, "rb") as pipe:
        return pipe.read()


@functools.cache
def _server(environment):
    ours, its = socket.socketpair(type=socket.SOCK_SEQPACKET)
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with its:
        command = [sys.executable, __file__, str(its.fileno())]
        process = subprocess.Popen(command, env=dict(environment), pass_fds=[its.fileno()], **pipes)
    atexit.register(process.communicate)
    atexit.register(ours.close)  # first, and so the server ends
    return ours


def _serve(client):
    """Returns in each child, with its request."""
    while True:
        request, descriptors, _, _ = socket.recv_fds(client, 1 << 20, 3)
        if not request:
            sys.exit()
        child = os.fork()
        for number, descriptor in enumerate(descriptors):
            if not child:
                os.dup2(descriptor, number)
            os.close(descriptor)
        if not child:
            return json.loads(request)
        client.send(b"%d" % os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))


if __name__ == "__main__":
    del sys.path[0]
    for name in LIBRARIES:
        __import__(name)
    with socket.socket(fileno=int(sys.argv[1])) as client:
        sys.argv[1:], folder, seconds = _serve(client)
    os.chdir(folder)
    sys.path.insert(0, folder)
    signal.alarm(seconds)
    runpy.run_module("crftool", run_name="__main__", alter_sys=True)
