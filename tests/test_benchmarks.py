from benchmarks.rules import ON_SCORES, ON_SIGNAL


def test_every_switch_still_finds_its_rule():
    for switch in (*ON_SCORES.values(), *(switch for switch, _ in ON_SIGNAL.values())):
        function, without_the_rule = switch.code()
        assert without_the_rule.co_freevars == function.__code__.co_freevars
