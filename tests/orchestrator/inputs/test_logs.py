"""Series as loggers write them."""

from datetime import date, time

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from trustmesh.orchestrator import InputError

RISING = [[1, 2, 3], [1.5, 2.5, 3.5]]
INFLUX = """\
#group,false,false,true,false,false,true,true,true
#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string
#default,_result,,,,,,,
,result,table,_start,_time,_value,_field,_measurement,room
,,0,2024-01-01T00:00:00Z,2024-01-01T10:00:00Z,1,temp,air,a
,,0,2024-01-01T00:00:00Z,2024-01-01T10:01:00.123456789Z,1.5,temp,air,a
,,1,2024-01-01T00:00:00Z,2024-01-01T10:00:00Z,2,temp,air,b
,,1,2024-01-01T00:00:00Z,2024-01-01T10:01:00.123456789Z,2.5,temp,air,b

#group,false,false,false,false,true,true,true,true
#datatype,string,long,double,dateTime:RFC3339,string,string,string,string
#default,_result,,,,,,,
,result,table,_value,_time,_field,_measurement,floor,room
,,2,3,2024-01-01T10:00:00Z,temp,air,first,c
,,2,3.5,2024-01-01T10:01:00.123456789Z,temp,air,first,c
,,3,fine,2024-01-01T10:00:30Z,health,air,first,c
"""


def read(files, content, agents="abc", name="log", **keys):
    """The series as (steps, agents) or (steps, agents, dimensions), and the notices."""
    links = files.write(f"source,target\n{agents[0]},{agents[1]}\n{agents[1]},{agents[2]}", "links")
    values = {"series": files.write(content, name), **keys}
    experiment = files.open({"network.path": links, "protocol.update": "flow", "values": values})
    return experiment.timeline.series.squeeze().tolist(), " ".join(experiment.notices)


def long_log(header, row, agents="abc"):
    """`RISING`, in which {t} counts the steps."""
    rows = [
        row.format(t=t, name=name, x=x) for t, step in enumerate(RISING) for name, x in zip(agents, step, strict=True)
    ]
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    ("text", "agents", "keys"),
    [
        ("time,a,b,c\n0,1,2,3\n1,1.5,2.5,3.5", "abc", {}),
        ("Logger 7\nDatum;C (°C);A (°C);B [°C]\n01.01.2024;3;1;2\n02.01.2024;3,5;1,5;2,5", "abc", {}),
        ("Date,Time,a,b,c,note\n1/13/2024,9:00 AM,1,2,3,ok\n1/13/2024,1:00 PM,1.5,2.5,3.5", "abc", {}),
        (",0,1,2\n2024-01-01,1,2,3\n2024-01-02,1.5,2.5,3.5", "012", {}),
        ("t,1,2,3\n1,1,2,3\n2,1.5,2.5,3.5", "123", {}),
        (",a,b,c,time\n0,1.5,2.5,3.5,10:01\n1,1,2,3,10:00", "abc", {}),
        ("# t a b c\n0 1 2 3\n1 1.5 2.5 3.5", "abc", {}),
        ("0,1,2,3\n1,1.5,2.5,3.5", "abc", {"columns": {"agent": False}, "header": False}),
        ("t,u,v,w,volts\n0,1,2,3,9\n1,1.5,2.5,3.5,9", "abc", {"columns": {"agent": False, "value": [2, 3, 4]}}),
        (long_log("date,time,agent,value", "2024-01-01,1{t}:00,{name},{x}"), "abc", {}),
        (long_log("Time,Station,Date,T", "09:00,{name},Jan 1{t} 2024,{x}"), "abc", {}),
        (long_log("title\ny,m,d,id,x", "2024,1,1{t},{name},{x}"), "abc", {"columns": {"time": ["y", "m", "d"]}}),
        (
            long_log("", "2024-01-01 10:0{t}:0{name}.25 {t} {name} {x} 40", "123"),
            "123",
            {"columns": {"time": [1, 2], "agent": 4, "value": 5}, "step_length": 60},
        ),
        (long_log("entity_id,state,last_changed", "{name},{x},2024-01-01T1{t}:00:00.000Z"), "abc", {}),
        (long_log("Entity ID,State,Last Changed,battery", "sensor.{name},{x},2024-01-01T1{t}:00:00Z,3"), "abc", {}),
        (long_log("time,who,a,b", "{t},{name},{x},"), "abc", {"columns": {"value": "a"}}),
        (INFLUX, "abc", {}),
        (INFLUX, "abc", {"columns": {"time": "_time", "agent": "room", "value": "_value"}}),
        (long_log(",result,table,_time,id,temp", ",_result,0,2024-01-01T1{t}:00:00Z,{name},{x}", "012"), "012", {}),
        (long_log("name,tags,time,mean", 'air,"floor=1,room={name}",170410320{t}000000000,{x}'), "abc", {}),
        (long_log("name,time,room,temp", "air,170410320{t}000000000,{name},{x}"), "abc", {}),
        (long_log("name,time,value", "{name},{t},{x}", "012"), "012", {}),
    ],
)
def test_layouts(files, text, agents, keys):
    assert read(files, text, agents, **keys) == (RISING, "")


def test_a_workbook_with_the_date_and_the_time_apart(files):
    def write(path):
        book = openpyxl.Workbook()
        for row in [["date", "time", *"abc"], *([date(2024, 1, 1), time(9 + t), *RISING[t]] for t in (1, 0))]:
            book.active.append(row)
        book.save(path)

    assert read(files, write, name="log.xlsx") == (RISING, "")


def test_a_formula_without_a_value_matters_only_in_a_column_that_is_read(files):
    def write(path):
        book = openpyxl.Workbook()
        for row in [["time", *"abc", "mean"], *([t, *RISING[t], "=AVERAGE(B2:D2)"] for t in (0, 1))]:
            book.active.append(row)
        book.save(path)

    assert read(files, write, name="log.xlsx", columns={"value": [*"abc"]}) == (RISING, "")
    for columns in ({}, {"value": ["a", "b", "mean"]}, {"value": [*"abc"], "time": "mean"}):
        with pytest.raises(InputError, match="cell E2"):
            read(files, write, name="log.xlsx", columns=columns)


@pytest.mark.parametrize("word", ["unavailable", "Unknown", ""])
def test_a_sensor_that_is_out_keeps_its_last_reading(files, word):
    assert read(files, f"t,a,b,c\n0,1,2,3\n1,{word},2.5,3.5")[0] == [[1, 2, 3], [1, 2.5, 3.5]]
    text = f"entity_id,state,last_changed\na,1,10:00\nb,2,10:00\nc,3,10:00\na,{word},10:05"
    assert read(files, text)[0][-1] == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "stranger"),
    [
        ("t,a,volts,b,c\n0,1,9,2,3\n1,1.5,9,2.5,3.5", "volts"),
        (long_log("entity_id,state,last_changed", "sensor.{name},{x},1{t}:00") + "\nlight.a2,on,10:30", "'light.a2'"),
        (INFLUX + ",,4,9,2024-01-01T10:00:40Z,temp,air,first,shed", "shed"),
    ],
)
def test_what_the_network_lacks_is_left_out_with_a_notice(files, text, stranger):
    series, notices = read(files, text)
    assert series == RISING and f"leaving out {stranger}," in notices


def test_influxdb_s_fields_are_dimensions_unless_one_is_chosen(files):
    text = long_log(",result,table,_time,_value,_field,id", ",,0,1{t}:00,{x},temp,{name}\n,,1,1{t}:00,{t},wet,{name}")
    series, notices = read(files, text)
    assert series[1] == [[1.5, 1], [2.5, 1], [3.5, 1]] and "from field temp, wet" in notices
    assert read(files, text, columns={"value": "temp"}) == (RISING, "")


@settings(max_examples=20, deadline=None, derandomize=True, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.floats(0, 60), st.lists(st.floats(-0.2, 0.2), min_size=12, max_size=12))
def test_clocks_that_differ_a_little_share_their_steps(files, start, errors):
    rows = [f"{start + at // 3 + error},{'abc'[at % 3]},{at / 4}" for at, error in enumerate(errors)]
    series, notices = read(files, "\n".join(rows), step_length=1)
    assert series == [[at / 4 for at in range(step, step + 3)] for step in (0, 3, 6, 9)] and not notices


def test_the_latest_reading_of_a_step_counts_and_the_setting_is_suggested(files):
    text = "10:00:00.02,a,1\n9:59:59.99,a,0\n10:00,b,2\n10:00:00.01,c,3\n10:09,a,1.5\n10:09:01,b,2.5\n10:09:02,c,3.5"
    assert read(files, text, step_length=60) == (RISING, "")
    series, notices = read(files, text)
    assert len(series) == 7 and "set values.step_length" in notices


def test_a_row_that_was_logged_twice_is_one_reading(files):
    assert read(files, "t,a,b,c\n0,1,2,3\n0,1,2,3\n1,1.5,2.5,3.5")[0] == RISING


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (long_log("", "2024-01-01 10:0{t}:01.25 {t} {name} {x}", "123"), {}, "name the columns"),
        ("time,T1,T2,T3\n0,1,2,3", {}, "headed by its name"),
        ("time,a,b,see\n0,1,2,3", {}, "no reading for c.*leaving out see"),
        ("time,a,b,c,a (%)\n0,1,2,3,4", {}, "columns 2 and 5 are both of 'a'"),
        ("time,a,b,c\n0,1,2,warm", {}, "line 2: 'warm' in column 4 is not a number"),
        ("time,a,b,c\n0,1,2,3\n0,1,2,4", {}, "line 3: 'c' already has a reading"),
        ("time,a,b,c", {}, "no row below"),
        ("a,b,c\n1,2,3", {}, "Add one for the time"),
        ("0,1,2\n1,2,3", {"columns": {"agent": False}}, "2 columns that name no agent"),
        ("entity_id,state,last_changed\nsensor.x,1,10:00", {}, "no entity is an agent"),
        (INFLUX.replace(",2.5,", ",#REF!,"), {}, "line 8: '#REF!' in column 6 is not a number"),
        (INFLUX.replace("fine", "1"), {}, "no reading for a, b.* each of temp, health"),
        (INFLUX, {"columns": {"value": "wet"}}, "The fields are temp"),
        (long_log(",result,table,_time,_value,id", ",,0,1{t}:00,{x},x{name}"), {}, "no tag names.* one of id"),
        (long_log(",result,table,_time,_value,to,by", ",,0,1{t}:00,{x},{name},{name}"), {}, "more than one tag"),
        ("d,h,id,x\n1,2,a,1", {"columns": {"time": ["d", "h"]}, "step_length": 1}, "year, month, day"),
    ],
)
def test_refusals(files, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(files, text, **keys)


@pytest.mark.parametrize(
    ("header", "earlier", "later"),
    [
        ("year,month,day", "2024,1,31", "2024,2,1"),
        ("Hour,Day,Month,Year", "23,31,12,2023", "0,1,1,2024"),
        ("year,month,day,time", "2024,1,31,23:00", "2024,2,1,01:00"),
        ("Datum,Time", "01.01.2024,23:58", "02.01.2024,00:00"),
        ("Datum,Uhrzeit", "01.01.2024,09:00", "01.01.2024,10:00"),
        ("Local Time,Local Date", "23:58,2024-01-01", "00:00,2024-01-02"),
        ("date,hour", "31.01.2024,9", "31.01.2024,10"),
        ("hour,minute,date", "23,5,2024-01-01", "0,0,2024-01-02"),
        ("time,date", "235900,20240101", "000000,20240102"),
        ("date,time", "2024-01-01,23:00", "2024-01-01,24:00"),
        ("time", "Jan 1 2024 11:00:00\u202fAM", "Jan 1 2024 1:00:00\u202fPM"),
    ],
)
def test_a_time_is_put_together_from_its_parts(files, header, earlier, later):
    assert read(files, f"{header},a,b,c\n{later},1.5,2.5,3.5\n{earlier},1,2,3") == (RISING, "")
    text = long_log(f"{header},station,temp", "<{t}>,{name},{x}").replace("<0>", earlier).replace("<1>", later)
    assert read(files, text) == (RISING, "")


@pytest.mark.parametrize(
    "times", ["23:58 23:59 00:00", "00:01 00:00 23:59", "23:58 00:01 23:59 00:00", "06:00 14:00 22:00 06:01 14:01"]
)
def test_times_of_day_that_pass_midnight_are_refused(files, times):
    with pytest.raises(InputError, match=r"may pass midnight\. Add the dates"):
        read(files, "time,a,b,c\n" + "".join(f"{time},1,2,3\n" for time in times.split()))


@pytest.mark.parametrize("hours", [(1, 23), (23, 12, 1), (12, 23, 1, 18, 6)])
def test_the_times_of_one_day_may_come_in_any_order(files, hours):
    text = "".join(f"{hour}:00,{name},{hour}\n" for name in "abc" for hour in hours)
    assert read(files, text)[0] == [[hour] * 3 for hour in sorted(hours)]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            ",result,table,_time,_value,_field,_measurement,id",
            ",,0,1{t}:00,{x},v,temp,{name}\n,,1,1{t}:01,9,v,wet,{name}",
        ),
        ("name,time,id,v", "temp,{t}0,{name},{x}\nwet,{t}1,{name},9"),
    ],
)
def test_measurements_that_share_a_field_are_kept_apart(files, header, row):
    series, notices = read(files, long_log(header, row))
    assert series[-1] == [[1.5, 9], [2.5, 9], [3.5, 9]] and "'temp.v', 'wet.v'" in notices
    assert read(files, long_log(header, row), columns={"value": "temp.v"}) == (RISING, "")


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        (",table,_time,_value,probe,id", ",0,1{t}:00,{x},{t},{name}", "several series .* 'probe' is '0' and '1'"),
        ("name,tags,time,v", 'air,"probe={t},id={name}",{t},{x}', "several series of 'v'"),
        ("entity_id,state,last_changed", "sensor.{name},{x},1{t}:00\nnumber.a,5,12:00", "'number.a' are both of 'a'"),
    ],
)
def test_two_series_of_one_agent_are_refused(files, header, row, message):
    with pytest.raises(InputError, match=message):
        read(files, long_log(header, row))


def test_text_that_may_be_a_tag_is_questioned(files):
    series, notices = read(files, long_log("name,time,id,state,v", "air,{t},{name},s{t},{x}"))
    assert series == RISING and "'state' differs" in notices


@pytest.mark.parametrize("zeros", ["", "000", "000000000"])
def test_a_step_of_influxdb_s_times_is_in_seconds(files, zeros):
    text = long_log("name,time,host,v", "cpu,17000000{t}{name}" + zeros + ",{name},{x}", "456")
    assert read(files, text, "456", step_length=10) == (RISING, "")
    assert "raise values.step_length" in read(files, text, "456", step_length=0.1)[1]


@pytest.mark.parametrize(
    "header", ["t,sensor.a,sensor.b,sensor.c (K)", '"TOA5","x","CR1000"\n"TIMESTAMP",a,b,c\nTS,K,K,K\n"",Avg,Avg,Avg']
)
def test_loggers_headers(files, header):
    assert read(files, f"{header}\n2024-01-01 10:00,1,2,3\n2024-01-01 10:01,1.5,2.5,3.5") == (RISING, "")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,agent,v,fitted", "1{t}:00,{name},{x},{name}.01.2024"),
        ("Datum,Time,id,v", "{name}.01.2024,9{t}0,{name},{x}"),
    ],
)
def test_dates_that_are_not_joined_to_a_time_of_day_are_mentioned(files, header, row):
    series, notices = read(files, long_log(header, row, "456"), "456", columns={"value": "v"})
    assert series == RISING and "without the dates in" in notices
