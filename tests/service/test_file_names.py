from urllib.parse import quote

from tests.recordings.test_more_formats import write_bci2000


def test_a_name_with_brackets_and_a_decomposed_accent(service, tmp_path):
    write_bci2000(path := tmp_path / "made.dat")
    name = "Se\u0301ance [2].dat"
    assert service.http.put(f"/recordings/{quote(name)}", content=path.read_bytes()).status_code == 201
    assert [own["name"] for own in service.http.get("/recordings").json()] == [name]
    assert service.http.get(f"/recordings/{quote(name)}").json()["marker_sources"][0]["name"] == "TargetCode"
    assert service.http.put("/recordings/run.mff", content=b"x").status_code == 400
