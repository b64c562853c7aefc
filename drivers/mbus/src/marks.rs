//! What a telegram's header says of the meter: its medium and its maker.

use scanloop_sdk::driver::{Marks, Medium};

use crate::wire::telegram::Telegram;

/// Common codes from the FLAG association's list.
const MAKERS: [(&str, &str); 22] = [
    ("ABB", "ABB"),
    ("ACW", "Actaris"),
    ("DME", "Diehl Metering"),
    ("EFE", "Engelmann"),
    ("ELS", "Elster"),
    ("ELV", "Elvaco"),
    ("EMH", "EMH metering"),
    ("EMU", "EMU"),
    ("FIN", "Finder"),
    ("GAV", "Carlo Gavazzi"),
    ("GWF", "GWF"),
    ("HYD", "Diehl Metering"),
    ("ITR", "Itron"),
    ("KAM", "Kamstrup"),
    ("LUG", "Landis+Gyr"),
    ("QDS", "Qundis"),
    ("REL", "Relay"),
    ("SBC", "Saia-Burgess"),
    ("SEN", "Sensus"),
    ("SON", "Sontex"),
    ("TCH", "Techem"),
    ("ZRM", "Zenner"),
];

pub(crate) fn of(telegram: &Telegram<'_>) -> Marks {
    let mut marks = Marks::new();
    (marks.medium, marks.maker) = (medium(telegram), maker(telegram));
    marks
}

/// The maker's name, or else its code.
pub(crate) fn maker(telegram: &Telegram<'_>) -> Option<String> {
    let code = telegram.maker()?;
    Some(MAKERS.iter().find(|(known, _)| *known == code).map_or(code, |(_, name)| (*name).into()))
}

pub(crate) fn medium(telegram: &Telegram<'_>) -> Option<Medium> {
    Some(match telegram.medium()? {
        0x01 => Medium::Oil,
        0x02 => Medium::Electricity,
        0x03 | 0x12 | 0x13 => Medium::Gas,
        0x04 | 0x0C | 0x0D => Medium::Heat,
        0x05 => Medium::Steam,
        0x06 | 0x15 => Medium::HotWater,
        0x07 | 0x10 | 0x11 | 0x16 | 0x17 | 0x28 => Medium::Water,
        0x08 => Medium::HeatCost,
        0x0A | 0x0B => Medium::Cooling,
        _ => Medium::Other,
    })
}
