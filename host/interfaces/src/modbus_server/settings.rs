//! `[modbus_server]`

use std::{
    collections::BTreeSet,
    net::{Ipv4Addr, SocketAddr},
    time::Duration,
};

use scanloop_base::pattern::Pattern;
use scanloop_config::{Table, parse_listen};
use scanloop_model::point::Layout;
use scanloop_sdk::{Decimal, ValueKind, driver::Access};

use super::Encoding;

/// What `[modbus_server]` says.
#[derive(Clone, Debug, PartialEq)]
pub struct ModbusServerSettings {
    pub(super) listening: Listening,
    pub(super) serves_forced: bool,
    /// By address. No two overlap.
    pub registers: Vec<Register>,
}

/// The settings that a reload can't change.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Listening {
    pub address: SocketAddr,
    pub max_connections: usize,
    pub idle_timeout: Duration,
}

/// The one to four registers that hold a point's value.
#[derive(Clone, Debug, PartialEq)]
pub struct Register {
    /// The first register's address on the wire.
    pub address: u16,
    /// The point's name.
    pub point: Box<str>,
    /// The value's type, which also gives the number of registers.
    pub encoding: Encoding,
    /// The registers hold the value divided by this.
    pub scale: Decimal,
    /// Masters may set the point.
    pub is_writable: bool,
}

impl Register {
    /// The address after its last.
    pub(super) fn end(&self) -> u32 {
        u32::from(self.address) + self.encoding.words()
    }
}

pub(super) fn parse(table: &Table<'_>, layout: &Layout) -> ModbusServerSettings {
    let address = table.text("listen").and_then(|text| table.checked("listen", parse_listen(text)));
    let listening = Listening {
        address: address.unwrap_or((Ipv4Addr::LOCALHOST, 1502).into()),
        max_connections: table.integer("max_connections", 1..=256).unwrap_or(32) as usize,
        idle_timeout: table
            .duration("idle_timeout", Duration::from_secs(1)..=Duration::from_hours(24))
            .unwrap_or(Duration::from_mins(20)),
    };
    let serves_forced = table.flag("serve_forced").unwrap_or(false);
    let entries = table.tables("modbus_server.registers");
    table.refuse_the_rest();
    if entries.is_empty() {
        table.source.warn(table.start, "the Modbus server has no `registers`");
    }
    let mut map = PlacedRegisters::new();
    for entry in &entries {
        // One mistake for an entry is enough, however many points it stands for.
        let mut registers = registers(entry, layout).into_iter().flatten();
        entry.checked(
            "address",
            registers.try_for_each(|register| place(register, entry, &mut map)),
        );
    }
    let registers = map.into_values().map(|(register, _)| register).collect();
    ModbusServerSettings { listening, serves_forced, registers }
}

/// Each register with its line.
type PlacedRegisters = std::collections::BTreeMap<u32, (Register, usize)>;

fn place(register: Register, entry: &Table<'_>, map: &mut PlacedRegisters) -> Result<(), String> {
    let shown = |register: &Register| {
        format!("{} ({} to {})", register.point, register.address, register.end() - 1)
    };
    if let Some((_, (other, line))) = map.range(..register.end()).next_back()
        && other.end() > register.address.into()
    {
        return Err(format!(
            "the registers of {} overlap those of {} on line {line}. Move one of them",
            shown(&register),
            shown(other)
        ));
    }
    map.insert(register.address.into(), (register, entry.source.line(entry.start)));
    Ok(())
}

fn registers(entry: &Table<'_>, layout: &Layout) -> Option<Vec<Register>> {
    entry.require(&[("address", "0"), ("point", "\"flat1.voltage\""), ("type", "\"f32\"")]);
    let (address, point) = (entry.integer("address", 0..=65_535), entry.text("point"));
    let encoding = entry.choice("type", Encoding::NAMES).and_then(Encoding::named);
    let scale = entry.number("scale").unwrap_or(Decimal::ONE);
    let is_writable = entry.flag("writable").unwrap_or(false);
    let (stride, first) =
        (entry.integer("stride", 1..=65_535), entry.integer("first", 0..=u32::MAX));
    entry.refuse_the_rest();
    if scale == Decimal::ZERO {
        entry.mistake("scale", "`scale` can't be 0: the register holds the value divided by it");
    }
    let (address, pattern, encoding) = (address?, Pattern::new(point?.trim()), encoding?);
    let points = match pattern.exact() {
        Some(_) if entry.has("stride") || entry.has("first") => {
            Err("`stride` and `first` need a `*` in `point`, as in \"flat*.voltage\"".into())
        }
        Some(name) => Ok(vec![(0, name.to_owned())]),
        None => numbered(&pattern, first.unwrap_or(1), entry, layout),
    };
    let register = |(place, point): (u32, String)| {
        check_point(&point, is_writable, scale, layout)?;
        let at =
            u64::from(address) + u64::from(place) * u64::from(stride.unwrap_or(encoding.words()));
        if at + u64::from(encoding.words()) > 65_536 {
            return Err(format!(
                "{point} would start at {at}, and end past the last register, 65535. Lower its `address`"
            ));
        }
        Ok(Register { address: at as u16, point: point.into(), encoding, scale, is_writable })
    };
    entry.checked("point", points.and_then(|points| points.into_iter().map(register).collect()))
}

/// The points of a pattern, each with its place in the row. That comes from the number in its name
/// and not from the file's order, so that a meter which is removed hands its address to no other.
fn numbered(
    pattern: &Pattern,
    first: u32,
    entry: &Table<'_>,
    layout: &Layout,
) -> Result<Vec<(u32, String)>, String> {
    let advice =
        "Use one `*` where the names have a number, as in \"flat*.voltage\" for flat1 and flat2";
    let ends = pattern
        .as_str()
        .split_once('*')
        .filter(|(before, after)| !after.contains(['*', '?']) && !before.contains('?'));
    let (before, after) = ends.ok_or(format!("`{pattern}` gives no addresses. {advice}"))?;
    let mut names = BTreeSet::new();
    match layout.resolve(pattern) {
        Ok(points) => names.extend(points.iter().map(|point| point.name.to_string())),
        Err(mistake) if !layout.awaits(pattern) => return Err(mistake),
        Err(_) => {}
    }
    if let Some((_, point)) = after.split_once('.') {
        let possible = layout.devices().iter().map(|device| format!("{}.{point}", device.name));
        names.extend(
            possible.filter(|name| pattern.matches(name) && layout.awaits(&Pattern::new(name))),
        );
    }
    let (mut points, mut left_out) = (Vec::new(), None);
    for name in names {
        let digits = name.strip_prefix(before).and_then(|rest| rest.strip_suffix(after));
        match digits.and_then(|digits| digits.parse::<u32>().ok()?.checked_sub(first)) {
            Some(place) => points.push((place, name)),
            None => left_out = left_out.or(Some(name)),
        }
    }
    if points.is_empty() {
        return Err(format!("in `{pattern}`, `*` stands for no number from {first} up. {advice}"));
    }
    if let Some(name) = left_out {
        let warning = format!("{name} gets no register here: its `*` is no number from {first} up");
        entry.source.warn(entry.place("point"), warning);
    }
    Ok(points)
}

fn check_point(
    name: &str,
    is_writable: bool,
    scale: Decimal,
    layout: &Layout,
) -> Result<(), String> {
    if layout.find(name).is_none() && layout.awaits(&Pattern::new(name)) {
        return Ok(());
    }
    let info = &layout.require(name)?.info;
    match info.kind {
        ValueKind::Text => Err(format!("{name} is text, which no register can hold")),
        ValueKind::Bool if scale != Decimal::ONE => {
            Err(format!("{name} is true or false, which is 1 or 0. Remove `scale`"))
        }
        _ if is_writable && info.access == Access::Read => {
            Err(format!("{name} can't be written. Remove `writable`"))
        }
        _ => Ok(()),
    }
}
