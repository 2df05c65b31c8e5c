"""Services that share a machine and a folder stay apart, also through restarts."""

import socket

from tests.world import world


def free_ports():
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        return first.getsockname()[1], second.getsockname()[1]


def command_sources(count):
    found = [own.description for own in world.network.streams()]
    source_ids = [own.source_id for own in found if own.name == "bci-online-default-commands"]
    assert len(source_ids) == count
    return set(source_ids)


def test_each_keeps_its_own_source_id_and_pause(start_service):
    def start(port):
        service = start_service(port=port)
        service.start_session("absent")
        return service

    ports = free_ports()
    first = start(ports[0])
    first_id = command_sources(1)
    first.change(paused=True)
    second = start(ports[1])
    assert not second.session()["paused"]
    both_ids = command_sources(2)
    assert len(both_ids) == 2
    second.change(paused=False)
    first.stop()
    second.stop()
    assert not start(ports[1]).session()["paused"]
    assert command_sources(1) == both_ids - first_id
    assert start(ports[0]).session()["paused"]
    assert command_sources(2) == both_ids


def test_a_pause_outlasts_an_upgrade_and_a_move_to_another_port(start_service, tmp_path):
    (tmp_path / "recordings/.sessions").mkdir(parents=True)
    (tmp_path / "recordings/.sessions/default.paused").touch()
    for port in free_ports():
        service = start_service(port=port)
        assert service.start_session("absent")["paused"]
        service.stop()
