import os
import subprocess
import sys

CALLEE = "from daq_daemon.jit import subroutine\n@subroutine\ndef answer():\n    return {}\n"
CALLER = "from callee import answer\nfrom daq_daemon.jit import kernel\n@kernel\ndef ask():\n    return answer()\n"
ASK = "from caller import ask; print(ask(), 'cached' if ask.stats.cache_hits else 'compiled')"


def test_a_cached_kernel_follows_a_change_to_what_it_calls_and_outlives_damage(tmp_path):
    def asked(answer):
        (tmp_path / "callee.py").write_text(CALLEE.format(answer))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, "-B", "-c", ASK], cwd=tmp_path, env=environment, text=True)

    (tmp_path / "caller.py").write_text(CALLER)
    assert [asked(1), asked(2)] == ["1 compiled\n", "2 compiled\n"]
    [index] = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert [asked(2), asked(2)] == ["2 compiled\n", "2 cached\n"]
