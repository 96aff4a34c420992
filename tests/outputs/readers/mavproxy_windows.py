"""A MAVProxy module that loads its horizon and console, with their windows replaced by lines of JSON on stdout."""

import json
import os
import sys
import threading
import types

from MAVProxy.modules.lib import mp_module, textconsole


def show(name, value):
    os.write(1, b"\n" + json.dumps({name: value}, default=str).encode() + b"\n")


class Console(textconsole.SimpleConsole):
    def __init__(self, title):
        super().__init__()

    def set_status(self, name, text="", row=0, fg="black", bg="white"):
        show(name, [text, fg])

    def set_menu(self, menu, callback):
        pass

    def is_alive(self):
        return True


def horizon(title):
    def send(items):
        for item in items:
            show(type(item).__name__, vars(item))

    pipe, closed = types.SimpleNamespace(send=send), threading.Event()
    return types.SimpleNamespace(parent_pipe_send=pipe, close_event=closed, close=closed.set)


def init(mpstate):
    sys.modules["wx"] = types.ModuleType("wx")  # imported, but used only by the windows
    from MAVProxy.modules.lib import wxconsole, wxhorizon

    wxconsole.MessageConsole, wxhorizon.HorizonIndicator = Console, horizon
    for name in "console", "horizon":
        mpstate.load_module(name)
    return mp_module.MPModule(mpstate, "windows")
