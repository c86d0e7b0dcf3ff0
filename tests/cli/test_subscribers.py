"""Subscriber files as spreadsheets save and damage them. The csv module writes the dialects."""
import csv
import io

import pytest

from lab.host import SANITIZED_BUILD, program, run

CONFIG = """\
access: [{interface: wlan0, admit: listed, subscribers_file: s.csv}]
gateways: [{name: pgw, address: 2001:db8:c::2}]
apns:
  - {name: internet, gateways: pgw}
  - {name: ims, gateways: pgw, pdn_type: ipv6}
  - {name: local, offload: {interface: exit0, ipv4_pool: 100.64.0.0/24}}
"""
MAC = "02:00:5e:0a:00:01"
IMSI = "001010123456789"
SIM_REALM = "@wlan.mnc001.mcc001.3gppnetwork.org"
ROWS = [["mac", "nai", "imsi", "apn", "ipv4", "ipv6_prefix", "note"],
        [MAC, "", IMSI, "internet ims", "10.145.100.200", "2001:db8:1:2::/64", 'a; "b",\nc'],
        ["02:00:5e:0a:00:02", "josé@example.net", "", "", "", "", "# 7"],
        ["02:00:00:00:00:03", "", "310150123456789", "local", "100.64.0.3", "", ""]]
EXPECTED = f"""\
mac,nai,apn,ipv4,ipv6_prefix,mei,msisdn
{MAC},{IMSI}@nai.epc.mnc001.mcc001.3gppnetwork.org,internet ims,10.145.100.200,2001:db8:1:2::/64,,
02:00:5e:0a:00:02,josé@example.net,,,,,
02:00:00:00:00:03,310150123456789@nai.epc.mnc015.mcc310.3gppnetwork.org,local,100.64.0.3,,,
"""


def saved(rows=ROWS, lineterminator="\n", **dialect):
    out = io.StringIO()
    csv.writer(out, lineterminator=lineterminator, **dialect).writerows(rows)
    return out.getvalue()


CLEAN = saved()


@pytest.fixture
def read(tmp_path):
    def load(text, config=CONFIG, options=("--check", "--subscribers")):
        (tmp_path / "m.yaml").write_text(config)
        (tmp_path / "s.csv").write_bytes(text.encode() if isinstance(text, str) else text)
        return run(program("magd", SANITIZED_BUILD), "-c", "m.yaml", *options, check=False,
                   cwd=tmp_path)
    return load


SAME = {
    "clean": CLEAN,
    "semicolons and BOM": "\ufeff" + saved(delimiter=";", lineterminator="\r\n"),
    "Unicode text": saved(delimiter="\t", lineterminator="\r\n").encode("utf-16"),
    "UTF-16BE": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "all quoted": saved(quoting=csv.QUOTE_ALL, delimiter="|"),
    "lone CR": saved(lineterminator="\r"),
    "no last line end": CLEAN.rstrip("\n"),
    "blank rows": saved([[], [""] * 7, ROWS[0], [], ROWS[1], [" "] * 9, *ROWS[2:], [], []]),
    "title": 'sep=;\n"Subscribers by MAC, 2026\nIMSI;;;\n\n' + saved(delimiter=";"),
    "column order": saved([row[::-1] for row in ROWS]),
    "margin": saved([["", *row, ""] for row in ROWS]),
    "titles": saved([["MAC Address", "NAI", " IMSI ", "Default APN", "Static IP", "IPv6-Prefix",
                      "AP MAC"], *ROWS[1:]]),
    "joined files": saved([*ROWS[:2], ["# second export"], ROWS[0], *ROWS[2:]]),
    "short rows": CLEAN.replace(",,,,,# 7", ""),
    "nulls": CLEAN.replace(",,,,,# 7", ",NULL,N/A,-,\\N,"),
    "padding": CLEAN.replace(MAC, f" {MAC}\xa0").replace(IMSI, f'\t" {IMSI}\u200b" '),
    "note in Latin-1": CLEAN.encode().replace(b"# 7", b"caf\xe9"),
    "IMSI as NAI": CLEAN.replace(f",{IMSI}", f"{IMSI},"),
    "APN case": CLEAN.replace("internet ims", '"Internet, IMS"'),
    "address forms": CLEAN.replace(".200", ".200/32").replace("db8:1:2::/64", "DB8:1:2::"),
    **{mac: CLEAN.replace(MAC, mac) for mac in (
        "02-00-5E-0A-00-01", "0200.5e0a.0001", "02005E0A0001", "02005e-0a0001", "2:0:5e:a:0:1",
        "02 00 5e 0a 00 01", "0x02005e0a0001")},
    **{imsi: CLEAN.replace(IMSI, imsi) for imsi in (
        f'="{IMSI}"', f'"=""{IMSI}"""', f"'{IMSI}", "001 01 0123456789")},
}


@pytest.mark.parametrize("name", SAME)
def test_a_spelling_gives_the_same_subscribers(read, name):
    done = read(SAME[name])
    assert (done.stdout, done.stderr) == (EXPECTED, "")


def changed(row, column, value):
    rows = [list(cells) for cells in ROWS]
    rows[row - 1][ROWS[0].index(column)] = value
    return saved(rows, delimiter=";")


@pytest.mark.parametrize("text, words", [
    (changed(2, "imsi", "1.01E+12"), ["row 2:", 'imsi "1.01E+12"', "rounded"]),
    (changed(2, "imsi", "1,01012E+12"), ["row 2:", "rounded"]),
    (changed(2, "imsi", "1010123456789"), ["row 2:", "leading zeros"]),
    (changed(2, "imsi", "310150000000000"), ["row 2:", "nothing but zeros"]),
    (changed(2, "imsi", "310.150.123.456.789"), ["row 2:", "quantity"]),
    (changed(2, "imsi", "0" + IMSI), ["row 2:", "15 digits"]),
    (changed(3, "nai", "1010123456789"), ["row 3 (line 4):", "nai", "leading zeros"]),
    (changed(3, "nai", "3.1015E+14"), ["row 3", "rounded"]),
    (changed(3, "nai", "#N/A"), ["row 3", "spreadsheet's error"]),
    (changed(2, "imsi", "00101"), ["row 2:", "too short"]),
    (changed(3, "nai", "2620112345678"), ["row 3", "leading zeros"]),
    (f"nai,imsi\n0{IMSI}{SIM_REALM},001010000000002\n", ["row 2:", "keep one of the two"]),
    (changed(3, "imsi", IMSI), ["row 3", f"imsi {IMSI} is in row 2", "another name"]),
    (changed(3, "imsi", "310150123456789"), ["row 4", "310150123456789 is in row 3"]),
    (f"nai,imsi\na@b,{IMSI}\nc@d,{IMSI}\n", ["row 3:", "row 2", "give each its own"]),
    (changed(4, "mac", "20000000003"), ["row 4", "leading zeros"]),
    (changed(4, "mac", "2.23456789E10"), ["row 4", "rounded"]),
    (changed(4, "mac", "03:00:00:00:00:03"), ["row 4", "not a station's MAC"]),
    (changed(4, "mac", MAC.upper()), ["row 4", "in row 2 too"]),
    (changed(4, "imsi", IMSI), ["row 4", "row 2", "devices_per_subscriber"]),
    (changed(3, "ipv4", "10.145.100.200"), ["row 3", "row 2", "same APN"]),
    (changed(3, "ipv6_prefix", "2001:db8:1:2::/64"), ["row 3", "row 2", "ipv6_prefix"]),
    (changed(2, "ipv4", "10145100200"), ["row 2:", "taken for a number"]),
    (changed(2, "ipv4", "010.145.100.200"), ["row 2:", "octal"]),
    (changed(2, "ipv6_prefix", "2001:db8::1"), ["row 2:", "whole /64"]),
    (changed(2, "apn", "ims"), ["row 2:", "no IPv4"]),
    (changed(4, "ipv4", "100.64.0.1"), ["row 4", "ipv4_pool"]),
    (changed(2, "apn", "intrenet"), ["row 2:", "did you mean internet"]),
    (changed(1, "imsi", "IMIS"), ["row 1:", "may be meant as imsi"]),
    (changed(1, "apn", "APN (new)"), ["row 1:", "may be meant as apn"]),
    (changed(1, "note", "MAC address"), ["row 1:", "columns 1 and 7"]),
    (CLEAN.encode("cp1252"), ["row 3", "jos\\xe9", "UTF-8"]),
    (CLEAN.replace("# 7", '"12 inch'), ["row 3", "never closed"]),
    (CLEAN.replace('c"', "c").replace("# 7", '"x"'), ["row 2:", "stray"]),
    (CLEAN.replace("# 7", "a,b"), ["row 3", "more cells"]),
    (CLEAN + ",,,internet,,,\n", ["row 5", "no MAC, NAI or IMSI"]),
    (CLEAN[:-len(",100.64.0.3,,\n")], ["row 4", "ends in the middle"]),
    (CLEAN.encode("utf-16")[:-1], ["cut short"]),
    (saved([ROWS[3], *ROWS[:3]]), ["row 1:", "above the header"]),
    (saved(ROWS[1:]), ["no header"]),
    (saved(ROWS[:1]), ["no rows"]),
    ("", ["no header"]),
    (b"PK\3\4" + bytes(99), ["workbook"]),
    (CLEAN.replace("# 7", "\0"), ["line 4", "NUL"]),
    ("mac,imei\n" + MAC + ",12345678901237\n", ["row 2:", "leading zeros"]),
    ("mac,nai\n" + MAC + ",\x1b[2J\n", ["row 2:", "\\x1b[2J"]),
    ("mac,nai\n" + MAC + ",alice@b;ims\n", ["row 2:", "holds a separator"]),
    ("alice@b,ims\nnai,apn\nbob@b,ims\n", ["row 1:", "alice@b stands above"]),
    (f'mac,note\n02:00:00:00:00:01,"\n{MAC},"\n', ["row 2:", MAC, "inside a quoted cell"]),
    (f'note,mac\n",{MAC}\n",02:00:00:00:00:01\n', ["row 2:", "inside a quoted cell"]),
    (f"mac,nai\n{MAC},a@b\n02:00:00:00:00:01,A@b\n", ["row 3:", "row 2"]),
    ("mac,nai\n,alice\n", ["row 2 has no MAC"]),
], ids=lambda value: value[-1] if isinstance(value, list) else "")
def test_an_ambiguous_file_gets_one_line_with_row_and_cause(read, text, words):
    done = read(text)
    assert done.returncode == 1, done
    assert done.stderr.count("\n") == 1, done
    assert [word for word in ["s.csv", *words] if word not in done.stderr] == [], done.stderr


def test_what_is_printed_reads_as_itself(read):
    text = saved([["mac", "nai", "IMEI", "MSISDN"],
                  [MAC, 'a,"b"@c', "01-234567-890123-7", "+49 170 1"]])
    printed = read(text).stdout
    assert list(csv.reader(io.StringIO(printed)))[1] == [MAC, 'a,"b"@c', "", "", "",
                                                         "012345678901237", "491701"]
    assert read(printed).stdout == printed


def test_a_subscriber_with_a_name_can_have_an_imsi_too(read):
    printed = read(f"mac;nai;IMSI\n{MAC};a@b;001 01 0000000002\n02005e0a0002;;001011\n"
                   f"02005e0a0003;1{IMSI}{SIM_REALM};{IMSI}\n").stdout
    assert [(row["nai"], row["imsi"]) for row in csv.DictReader(io.StringIO(printed))] == [
        ("a@b", "001010000000002"), ("001011@nai.epc.mnc001.mcc001.3gppnetwork.org", ""),
        (f"1{IMSI}{SIM_REALM}", IMSI)]
    assert read(printed).stdout == printed


def test_the_first_row_without_the_imsi_that_gtp_needs_is_named(read):
    gtp = CONFIG.replace("c::2", "c::2, protocol: gtp")
    assert "s.csv: row 3 is the first with no IMSI, which APN internet" in read(CLEAN, gtp).stderr
    assert read(changed(3, "apn", "local"), gtp).stderr == ""
    assert read(changed(3, "imsi", "001010000000002"), gtp).stderr == ""


def test_an_imsi_that_a_station_of_the_configuration_has_too_is_refused(read):
    done = read(CLEAN, CONFIG.replace("s.csv", "s.csv, stations: [{mac: 02005e0a0009, "
                                      f"imsi: '{IMSI}'}}]"))
    assert f"{IMSI} is also the IMSI of {IMSI}@" in done.stderr


def test_check_counts_the_rows_and_names_the_columns_that_it_ignores(read):
    assert read(CLEAN, options=["--check"]).stdout == (
        "s.csv: 3 subscribers; these columns are ignored: note\nm.yaml: ok\n")


def test_a_three_digit_mnc_follows_the_setting(read):
    assert "@nai.epc.mnc150.mcc310." in read(CLEAN, CONFIG + "identity: {mnc_digits: 3}").stdout


def test_a_station_that_is_in_the_configuration_too_is_named(read):
    done = read(CLEAN, CONFIG.replace("s.csv", f"s.csv, stations: [{{mac: '{MAC}'}}]"))
    assert done.returncode == 1
    assert "row 2 of s.csv" in done.stderr


def test_a_name_that_looks_like_a_placeholder_is_kept(read):
    assert f"{MAC},Nan," in read(f"mac,nai\n{MAC},Nan\n").stdout


def test_values_without_a_title_are_named_as_ignored(read):
    assert "ignored: column 2\n" in read(f"mac,,\n{MAC},ims,\n", options=["--check"]).stdout


def test_an_empty_file_is_named_where_subscribers_log_in(read):
    done = read("nai,apn\n", CONFIG.replace("listed", "hostapd, hostapd: /run/hostapd"))
    assert done.returncode == 1
    assert "limits nobody" in done.stderr


@pytest.mark.parametrize("realm, rows, is_refused", [
    ("", f"mac\n{MAC}\n", True),
    (", realm: guests", f"mac\n{MAC}\n", False),
    ("", f"mac,nai\n{MAC},camera@b\n", False)])
def test_a_listed_station_cannot_have_the_name_of_a_guest_with_its_mac(read, realm, rows,
                                                                       is_refused):
    guests = f"policies: [{{vlans: 2, admit: open{realm}}}]"
    done = read(rows, CONFIG.replace("s.csv", f"s.csv, {guests}"))
    assert (done.returncode == 1, "the same name" in done.stderr) == (is_refused, is_refused)
