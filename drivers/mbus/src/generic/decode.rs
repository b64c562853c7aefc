//! Explains telegrams for `scanloop decode`.

use scanloop_sdk::{Error, Result, Value, driver::Document};

use super::{
    item::{Item, items},
    points::Points,
};
use crate::wire::{
    frame::{Frame, control},
    telegram::{MORE_FOLLOWS, Telegram},
    value::hex,
};

/// One result for each reply in `bytes`, and one for whatever is no frame.
pub(crate) fn decode(mut bytes: &[u8]) -> Vec<Result<Document>> {
    let mut results = Vec::new();
    while !bytes.is_empty() {
        let Some(frame) = Frame::parse(bytes) else {
            results.push(Err(Error::bad_frame(Frame::diagnose(bytes))));
            break;
        };
        results.push(match frame {
            Frame::Long { control, address, ci, data } if control::is_rsp_ud(control) => {
                Telegram::parse(ci, data).and_then(|telegram| document(&telegram, address))
            }
            _ => Ok(Document::new().with("frame", frame.explain())),
        });
        bytes = &bytes[frame.emit().len()..];
    }
    results
}

fn document(telegram: &Telegram<'_>, address: u8) -> Result<Document> {
    let (items, mut points) = (items(telegram)?, Points::default());
    let places = points.place(&items);
    let item_row = |(item, place): (&Item, Option<usize>)| {
        let numbers = [item.storage, item.tariff, item.subunit];
        row(item.function.name(), numbers, &item.meaning.quantity, &item.meaning.unit)
            .with("value", item.value.clone().ok())
            .with("point", place.map(|place| Value::from(points.name(place))))
            .with("reason", item.objection().map(Value::from))
    };
    let mut rows: Vec<_> = items.iter().zip(places).map(item_row).collect();
    if let [marker, data @ ..] = telegram.records().map_or(&[][..], |(_, rest)| rest) {
        let function =
            if *marker == MORE_FOLLOWS { "more_records_follow" } else { "manufacturer_specific" };
        rows.push(
            row(function, [0; 3], "manufacturer_data", "")
                .with("value", hex(data, " "))
                .with("point", None)
                .with("reason", None),
        );
    }
    Ok(telegram.header(address).with("records", rows))
}

fn row(
    function: &str,
    [storage, tariff, subunit]: [u64; 3],
    quantity: &str,
    unit: &str,
) -> Document {
    Document::new()
        .with("function", function)
        .with("storage", storage)
        .with("tariff", tariff)
        .with("subunit", subunit)
        .with("quantity", quantity)
        .with("unit", unit)
}
