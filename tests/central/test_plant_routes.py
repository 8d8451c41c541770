import subprocess
from concurrent.futures import ThreadPoolExecutor

from support.broker import Client, wait_until
from support.system import BUSWARDEN

BIAS = {"kind": "sensor_bias", "location": "BUS.L1.VIN", "size": 3}


def test_orders_reach_a_plant_in_another_process_and_only_while_it_runs(central, broker):
    assert central.write("plant/faults", BIAS).status_code == 404
    plant = subprocess.Popen([*BUSWARDEN, "plant", central.topology, "--broker", broker.url])
    try:
        wait_until(lambda: central.get("health")["plant"])
        assert central.write("plant/faults", BIAS).json()["faults"][0].items() >= BIAS.items()
        central.write("plant/faults", BIAS | {"location": "L2.IN.V"})
        refused = central.write("plant/faults", BIAS | {"location": "NOWHERE"})
        assert (refused.status_code, "NOWHERE" in refused.json()["detail"]) == (422, True)

        left = central.write("plant/faults?location=L2.IN.V", method="DELETE").json()["faults"]
        assert [fault["location"] for fault in left] == ["BUS.L1.VIN"]
        assert central.write("plant/faults", method="DELETE").json()["faults"] == []

        central.write("plant/commands", {"target": "BUS.L3", "action": "open"})
        central.write("plant/sun", {"light": 0, "ramp": 0})
        wait_until(lambda: (state := central.get("plant"))["unpowered"] == ["L3"] and state["sun"] == 0)
    finally:
        plant.kill()
        plant.wait()
    wait_until(lambda: central.status("/api/v1/plant") == 404)


def test_stopping_answers_a_request_that_waits_for_the_plant(central, broker):
    with Client(broker.port, "buswarden/rig/plant/requests") as mute_plant, ThreadPoolExecutor() as pool:
        mute_plant.publish("buswarden/rig/status/plant", {"online": True})
        wait_until(lambda: central.get("health")["plant"])
        answer = pool.submit(central.http.get, "/api/v1/plant")
        wait_until(lambda: mute_plant.heard)
        assert central.stop() == 0
        assert answer.result().status_code == 504
    assert "Traceback" not in central.log.read_text()
