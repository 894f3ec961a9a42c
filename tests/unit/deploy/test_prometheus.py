import yaml

from capsettle.runtime.settings import SERVICES, Settings
from tests.support.paths import ROOT


def test_the_example_scrapes_every_service_at_its_default_port():
    [job] = yaml.safe_load((ROOT / "deploy" / "prometheus" / "prometheus.yml").read_text())["scrape_configs"]
    ports = {name: Settings.model_fields[f"{name}_url"].default.rpartition(":")[2] for name in SERVICES}
    assert {each["labels"]["service"]: each["targets"] for each in job["static_configs"]} == {
        name: [f"{name}:{port}"] for name, port in ports.items()
    }
