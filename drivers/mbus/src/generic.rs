//! Any meter: its records by what they mean, for `decode` and for the model `generic`.

use scanloop_sdk::{
    Decimal, Error, Result, Value, ValueKind,
    driver::{Counter, Document, PointInfo, Reading},
};

use crate::{
    saia,
    wire::{
        frame::{Frame, control},
        record::Record,
        telegram::Telegram,
        value::{is_text, value},
        vif::{Meaning, Scale, hex},
    },
};

const PERMANENT_ERROR: u8 = 1 << 3;
const FUNCTIONS: [(&str, &str); 4] =
    [("instantaneous", ""), ("maximum", "max"), ("minimum", "min"), ("error", "error")];

struct Item {
    function: usize,
    storage: u64,
    tariff: u64,
    subunit: u64,
    meaning: Meaning,
    kind: ValueKind,
    value: Option<Value>,
}

impl Item {
    fn new(record: &Record<'_>, meaning: Meaning) -> Self {
        let field = |shift: u32, width: u32| {
            record.dib[1..]
                .iter()
                .rfold(0, |sum, dife| sum << width | u64::from(dife >> shift) & ((1 << width) - 1))
        };
        Self {
            function: usize::from(record.dib[0] >> 4 & 3),
            storage: field(0, 4) << 1 | u64::from(record.dib[0] >> 6 & 1),
            tariff: field(4, 2),
            subunit: field(6, 1),
            kind: if is_text(record, &meaning) { ValueKind::Text } else { ValueKind::Number },
            value: value(record, &meaning),
            meaning,
        }
    }

    /// Such as `energy_t2_s1`.
    fn name(&self) -> String {
        let numbers = [("t", self.tariff), ("s", self.storage), ("u", self.subunit)];
        let numbers = numbers
            .iter()
            .filter(|(_, number)| *number > 0)
            .map(|(letter, number)| format!("{letter}{number}"));
        let words = [&self.meaning.quantity].into_iter().chain(&self.meaning.details).cloned();
        let all = words
            .chain([FUNCTIONS[self.function].1.into()])
            .chain(numbers)
            .collect::<Vec<_>>()
            .join(" ")
            .to_lowercase();
        let name = all
            .split(|sign: char| !sign.is_ascii_alphanumeric())
            .filter(|word| !word.is_empty())
            .collect::<Vec<_>>()
            .join("_");
        match name.as_str() {
            "" | "online" | "fault" => format!("text_{name}"),
            _ => name.chars().take(100).collect(),
        }
    }

    /// In the units that the other models use.
    fn into_point(self) -> (PointInfo, Option<Value>) {
        let mut point = PointInfo::number(self.name(), &self.meaning.unit);
        point.kind = self.kind;
        let is_present = (self.function, self.storage, self.kind) == (0, 0, ValueKind::Number);
        let accumulates = ["energy", "volume", "mass"].contains(&self.meaning.quantity.as_str())
            && self
                .meaning
                .details
                .iter()
                .all(|detail| ["forward", "backward"].contains(&detail.as_str()));
        point.counter = (is_present && accumulates).then(Counter::default);
        if !["Wh", "W", "var", "varh"].contains(&point.unit.as_str()) {
            return (point, self.value);
        }
        point.unit.insert(0, 'k');
        let thousandth = |value| match value {
            Value::Decimal(number) => number.checked_div(Decimal::from(1000)).map(Value::from),
            Value::Float(number) => Some(Value::Float(number / 1000.0)),
            other => Some(other),
        };
        (point, self.value.and_then(thousandth))
    }
}

fn items(telegram: &Telegram<'_>) -> Result<Vec<Item>> {
    if let Some(counters) = telegram.fixed_counters() {
        return Ok(counters
            .iter()
            .map(|(record, unit)| Item::new(record, fixed_meaning(*unit)))
            .collect());
    }
    let (records, _) = telegram.records()?;
    let is_saia = saia::recognise(telegram).is_some();
    let item = |record| {
        let mut item = Item::new(record, Meaning::of(record.vib));
        if is_saia {
            saia::refine(&mut item.meaning, item.subunit);
        }
        item
    };
    Ok(records.iter().map(item).collect())
}

fn fixed_meaning(unit: u8) -> Meaning {
    let rows = [
        (0x02, "energy", "Wh", 0),
        (0x0B, "energy", "J", 3),
        (0x14, "power", "W", 0),
        (0x1D, "power", "J/h", 3),
    ];
    let more = [
        (0x26, "volume", "m^3", -6),
        (0x2F, "volume_flow", "m^3/h", -6),
        (0x38, "temperature", "°C", -3),
    ];
    match rows.into_iter().chain(more).rfind(|row| row.0 <= unit && unit <= 0x38) {
        Some((first, quantity, name, exponent)) => {
            Meaning::new(quantity, name, Scale::Number(1, exponent + i32::from(unit - first)))
        }
        None => Meaning::new(
            if unit == 0x39 { "heat_cost_units" } else { "count" },
            "",
            Scale::Number(1, 0),
        ),
    }
}

/// The points that a meter has shown so far. A record that it leaves out later stays, as `bad`.
#[derive(Default)]
pub(crate) struct Points(Vec<PointInfo>);

impl Points {
    pub(crate) fn read(&mut self, telegrams: &[Telegram<'_>], reading: &mut Reading) -> Result<()> {
        const MOST: usize = 2000;
        for telegram in telegrams {
            reading.id = Some(telegram.id.to_string());
            // Many makers use the other bits for lasting warnings.
            if telegram.status != 0 {
                reading.fault = Some(format!("the meter's status is {:02X}", telegram.status));
            }
            if telegram.status & PERMANENT_ERROR != 0 {
                reading.doubt = Some("the meter reports a permanent error".into());
            }
            for (point, value) in items(telegram)?.into_iter().map(Item::into_point) {
                let index = self
                    .0
                    .iter()
                    .position(|known| known.name == point.name)
                    .unwrap_or(self.0.len());
                if index == self.0.len() && index < MOST {
                    self.0.push(point.clone());
                }
                let earlier = reading
                    .values
                    .iter()
                    .rfind(|(known, _)| *known == index)
                    .map(|(_, other)| other.as_ref().ok());
                match value {
                    _ if earlier.is_some_and(|other| other != value.as_ref()) => {
                        reading.set_bad(index, "the meter sends several values for it")
                    }
                    _ if self.0.get(index) != Some(&point) => {
                        reading.set_bad(index, "the meter now sends it in another unit")
                    }
                    Some(value) => reading.set(index, value),
                    None => reading.set_bad(index, "the meter marks the value as invalid"),
                }
            }
        }
        reading.learned = Some(self.0.clone());
        Ok(())
    }
}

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
    let row = |function: &str,
               [storage, tariff, subunit]: [u64; 3],
               quantity: &str,
               unit: &str,
               value: Option<Value>| {
        let place = Document::new()
            .with("function", function)
            .with("storage", storage)
            .with("tariff", tariff);
        place
            .with("subunit", subunit)
            .with("quantity", quantity)
            .with("unit", unit)
            .with("value", value)
    };
    let to_document = |item: Item| {
        let numbers = [item.storage, item.tariff, item.subunit];
        row(
            FUNCTIONS[item.function].0,
            numbers,
            &item.meaning.quantity,
            &item.meaning.unit,
            item.value.clone(),
        )
        .with("point", item.name())
    };
    let mut rows: Vec<_> = items(telegram)?.into_iter().map(to_document).collect();
    if let [marker, data @ ..] = telegram.records().map_or(&[][..], |(_, rest)| rest) {
        let function =
            if *marker == 0x1F { "more_records_follow" } else { "manufacturer_specific" };
        rows.push(
            row(function, [0; 3], "manufacturer_data", "", Some(hex(data, " ").into()))
                .with("point", None),
        );
    }
    Ok(telegram.header(address).with("records", rows))
}

#[cfg(test)]
mod properties {
    use proptest::{collection::vec, prelude::*};

    use super::*;

    proptest! {
        #![proptest_config(scanloop_test_support::seeded())]

        #[test]
        fn any_telegram_decodes_or_fails_without_a_panic(bytes in vec(any::<u8>(), 0..300)) {
            for ci in [0x70, 0x72, 0x73] {
                let frame = Frame::Long { control: 8, address: 1, ci, data: &bytes[..bytes.len().min(252)] };
                prop_assert_eq!(decode(&frame.emit()).len(), 1);
            }
        }

        #[test]
        fn any_record_has_a_name_that_users_can_write(record in vec(any::<u8>(), 2..24)) {
            let data = [&[0; 12][..], &record, &[0x2F; 200]].concat();
            let mut reading = Reading::default();
            if Points::default().read(&[Telegram::parse(0x72, &data).unwrap()], &mut reading).is_ok() {
                for point in reading.learned.unwrap() {
                    prop_assert!(!point.name.is_empty() && point.name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_'));
                }
            }
        }
    }
}
