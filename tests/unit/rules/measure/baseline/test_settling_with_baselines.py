import csv
import subprocess
import sys


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_settle_reports_each_baseline_and_a_submitted_comparison_load_wins(tmp_path):
    """Each site usually draws 400 kW, and 100 kW in the event. Two of them submit 250 kW for comparison."""
    meters = ("estimated", "submitted", "submitted-coarser")
    event = "2028-07-19T14:00-04:00"
    files = {
        "parameters": ["delivery_year,area,net_cone,clearing_price", "2028/2029,RTO,257.30,325"],
        "resources": ["resource,type,area", "DR,demand,PECO"],
        "commitments": [
            "resource,seller,first_day,last_day,owned_mw,ucap_mw,icap_mw",
            "DR,CSP,2028-06-01,2029-05-31,0.9,0.9,0.9",
        ],
        "registrations": [
            "registration,resource,meter,method,plc_kw,loss_factor,summer_kw,baseline",
            *(f"{meter},DR,{meter},gld,900,1,300,cbl" for meter in meters),
        ],
        "dispatches": ["area,start,end", f"PECO,{event},2028-07-19T15:00-04:00"],
        "readings": [
            "meter,start,minutes,kw,comparison_kw",
            *(
                f"{meter},2028-07-{day:02}T{hour:02}:00-04:00,60,400,"
                for meter in meters
                for day in range(5, 20)
                for hour in range(24)
                if (day, hour) != (19, 14)
            ),
            f"estimated,{event},60,100,",
            f"submitted,{event},60,100,250",
            f"submitted-coarser,{event},60,,250",
            *(f"submitted-coarser,2028-07-19T14:{minute:02}-04:00,5,100," for minute in range(0, 60, 5)),
        ],
    }
    for name, lines in files.items():
        (tmp_path / f"{name}.csv").write_text("\n".join(lines))
    out = tmp_path / "out"

    subprocess.run(
        [sys.executable, "-m", "capsettle", "settle", tmp_path, "--out", out, "--sites"], check=True
    )

    reductions = {(row["meter"], float(row["reduction_kw"])) for row in rows(out / "sites.csv")}
    assert reductions == {("estimated", 300), ("submitted", 150), ("submitted-coarser", 150)}
    report = rows(out / "baselines.csv")[0]
    assert (report["meter"], report["method"], report["rrmse"]) == ("estimated", "cbl", "0.000000")
    assert report["days_used"] == "2028-07-13 2028-07-14 2028-07-17 2028-07-18"
