"""magd and lma-stub, as magctl shows them."""
import json
import pathlib
import signal

import yaml

from .host import Process, program, run, wait_for


class Daemon(Process):
    """A running magd or lma-stub. `config` is its YAML as a dict, which a test may change."""

    def __init__(self, lab, namespace, name, config, **options):
        self.lab = lab
        self.namespace = namespace
        self.name = name
        self.config = config
        self.path = lab.folder / f"{namespace.name}.yaml"
        self.log_path = lab.folder / f"{namespace.name}.log"
        self.options = options
        self.start()
        lab.processes.append(self)

    @property
    def store(self):
        """The path of its session store."""
        return self.config["state_dir"] / "sessions.db"

    def write(self):
        """Writes `config` to the file. The detour through JSON turns paths into strings."""
        self.path.write_text(yaml.safe_dump(json.loads(json.dumps(self.config, default=str))))

    def start(self):
        """Returns when it is ready. The log starts afresh."""
        self.write()
        with self.namespace.entered():
            super().__init__([program(self.name, self.lab.build), "-c", self.path], self.log_path,
                             **self.options)
        self.wait_log(" ready", patience=60)

    def restart(self, number=signal.SIGKILL):
        """Ends it by the signal, which by default is as a crash would, and starts it again."""
        self.stop(number)
        self.start()

    def command(self, *words):
        """The magctl command line for these words."""
        return [program("magctl", self.lab.build), "-s", self.config["control_socket"], *words]

    def text(self, *words):
        """What magctl prints for people."""
        return run(*self.command(*words)).stdout

    def ctl(self, *words):
        """What magctl prints with --json, decoded."""
        return json.loads(self.text("--json", *words))

    def refusal(self, *words):
        """What magctl prints for a command that must fail."""
        done = run(*self.command(*words), check=False)
        assert done.returncode == 1, done
        return done.stdout + done.stderr

    def follow(self, *words):
        """Starts a magctl command that streams, and returns its process once it listens."""
        return self.lab.start(self.namespace, *self.command(*words)).wait_log("listening")

    def reload(self, **changes):
        """Replaces these top-level keys, and has the daemon read its file again."""
        self.config.update(changes)
        self.write()
        self.ctl("reload")

    def set_faults(self, *faults):
        """Replaces the faults that lma-stub injects."""
        done = self.log.count("faults read")
        self.config["faults"] = faults
        self.write()
        self.send(signal.SIGHUP)
        self.wait_log("faults read", done + 1)

    def count(self, counter):
        return self.ctl("counters")[counter]

    def wait_count(self, counter, at_least=1):
        wait_for(lambda: self.count(counter) >= at_least, f"{counter} to reach {at_least}")

    def faults(self):
        """What the daemon reports as wrong, which has nothing to do with `set_faults`."""
        return self.ctl("status")["faults"]

    def wait_fault(self, text):
        wait_for(lambda: any(text in fault for fault in self.faults()), f"the fault {text!r}")

    def wait_no_fault(self):
        wait_for(lambda: not self.faults(), "the end of all faults")

    def sessions(self, **fields):
        """The connections that have these fields now."""
        return [s for s in self.ctl("sessions") if fields.items() <= s.items()]

    def session(self, **fields):
        """Waits for a connection with these fields, bound unless they say otherwise."""
        fields = {"state": "bound", **fields}
        return wait_for(lambda: self.sessions(**fields), f"a session with {fields}")[0]

    def wait_gone(self, **fields):
        wait_for(lambda: not self.sessions(**fields), f"the end of sessions with {fields}")

    def wait_cause(self, station, cause):
        """Waits for an event with this cause in the station's history."""
        def found():
            done = run(*self.command("--json", "show", station), check=False)
            history = json.loads(done.stdout)["history"] if done.returncode == 0 else []
            return [event for event in history if event["cause"] == cause]
        return wait_for(found, f"{station} to show {cause}")[-1]

    def wait_asleep(self):
        """Waits until its main thread blocks, and so has read what was waiting for it."""
        wait_for(lambda: ") S " in pathlib.Path(f"/proc/{self.child.pid}/stat").read_text(),
                 "the daemon to sleep")

    def wait_saved(self, but=0):
        """Waits until all changes are in the store, `but` for so many."""
        wait_for(lambda: self.ctl("status")["store_backlog"] <= but, "the store", 60)
