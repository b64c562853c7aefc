"""Reads the simulated meter 9 by its address and by its id, and prints a JSON line for each."""

import json
import sys

import meterbus
import serial

with serial.serial_for_url(sys.argv[1], baudrate=2400, timeout=10) as line:
    for wake, address in [
        (lambda: meterbus.send_ping_frame(line, 9), 9),
        (lambda: meterbus.send_select_frame(line, "00100009FFFFFFFF"), 0xFD),
    ]:
        wake()
        assert isinstance(meterbus.load(meterbus.recv_frame(line, 1)), meterbus.TelegramACK)
        meterbus.send_request_frame(line, address)
        telegram = meterbus.load(meterbus.recv_frame(line, 1))
        maker = telegram.body.bodyHeader.manufacturer_field.decodeManufacturer
        print(json.dumps([maker, [float(record.parsed_value) for record in telegram.records]]))
