import subprocess
import sys

CALLEE = "from daq_daemon.jit import subroutine\n@subroutine\ndef answer():\n    return {}\n"
CALLER = "from callee import answer\nfrom daq_daemon.jit import kernel\n@kernel\ndef ask():\n    return answer()\n"


def test_a_cached_kernel_follows_a_change_to_what_it_calls(tmp_path):
    def answer_and_cache_hits(answer):
        (tmp_path / "callee.py").write_text(CALLEE.format(answer))
        ask = "from caller import ask; print(ask(), sum(ask.stats.cache_hits.values()))"
        return subprocess.check_output([sys.executable, "-B", "-c", ask], cwd=tmp_path, text=True).split()

    (tmp_path / "caller.py").write_text(CALLER)
    assert [answer_and_cache_hits(answer) for answer in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
