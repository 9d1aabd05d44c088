import pytest

from streamcp import InputError
from streamcp.formats.influx import Point, is_line_protocol, parse_line


@pytest.mark.parametrize(
    ("line", "point"),
    [
        ("m v=1", Point("m", {}, {"v": 1}, None)),
        (
            "m,b=2,a=1 v=-1.5e3,n=7i,u=8u -5",
            Point("m", {"a": "1", "b": "2"}, {"v": -1500, "n": 7, "u": 8}, -5),
        ),
        ("m a=t,b=FALSE,c=True\r\n", Point("m", {}, {"a": 1, "b": 0, "c": 1}, None)),
        (r"my\ m\,x,t\=k=a\ b\,c f\ 1=2", Point("my m,x", {"t=k": "a b,c"}, {"f 1": 2}, None)),
        (r'm s="a \"b\", c=3 \\",v=2 9', Point("m", {}, {"s": 'a "b", c=3 \\', "v": 2}, 9)),
        (r"disk,path=C:\temp free=1", Point("disk", {"path": r"C:\temp"}, {"free": 1}, None)),
    ],
)
def test_lines(line, point):
    assert parse_line(line) == point


def test_the_order_of_tags_does_not_matter():
    assert parse_line("m,b=2,a=1 v=1").series == parse_line("m,a=1,b=2 v=1").series == "m,a=1,b=2"


@pytest.mark.parametrize(
    "line",
    ["", "m", "m v", "m v=", "m v=abc", "m,t v=1", "m v=1 soon", 'm s="open', "1,2,3", "m v=1.5i"],
)
def test_anything_else_is_refused(line):
    assert not is_line_protocol(line)
    with pytest.raises(InputError):
        parse_line(line)
