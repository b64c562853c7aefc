//! Joins what a driver says of a device's points with what the plant file says of them.

use std::borrow::Cow;

use scanloop_base::input::suggest;
use scanloop_sdk::{
    ValueKind,
    driver::{Counter, Marks, Medium, PointInfo},
};

use super::Ratio;

/// A device's points and marks, as its driver has learned them from a reply.
#[derive(Clone, Debug, PartialEq)]
pub struct Learned {
    /// By the driver's index.
    pub points: Vec<PointInfo>,
    /// They replace those from `attach`.
    pub marks: Marks,
}

/// The keys of a `[[bus.device]]` that add to the driver's description, or correct it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Overrides {
    /// `ratio`
    pub ratio: Ratio,
    /// `medium`
    pub medium: Option<Medium>,
    /// `main_total`, without the device's name.
    pub main_total: Option<String>,
    /// `main_power`, without the device's name.
    pub main_power: Option<String>,
    /// `counters`, without the device's name.
    pub counters: Vec<String>,
}

impl Overrides {
    /// The keys that are set, and that may not fit the device's points.
    pub fn keys_about_points(&self) -> Vec<&'static str> {
        let keys = [
            ("ratio", self.ratio != Ratio::ONE),
            ("main_total", self.main_total.is_some()),
            ("main_power", self.main_power.is_some()),
            ("counters", !self.counters.is_empty()),
        ];
        keys.into_iter().filter_map(|(key, is_set)| is_set.then_some(key)).collect()
    }
}

/// A device as the plant sees it.
pub struct Profile<'a> {
    /// By the driver's index. Those that the ratio multiplies have `follows_ratio` set to true, and
    /// their limits multiplied.
    pub points: Cow<'a, [PointInfo]>,
    /// What it measures.
    pub medium: Option<Medium>,
    /// The index of its main total, which is always a counter.
    pub main_total: Option<usize>,
    /// The index of its main power.
    pub main_power: Option<usize>,
    /// Each key of the plant file that doesn't fit the points, with what is wrong.
    pub mistakes: Vec<(&'static str, String)>,
    /// The same for the driver's marks.
    pub wrong_marks: Vec<String>,
}

impl<'a> Profile<'a> {
    /// A key that names no point of the device leaves it without that main point. The driver's choice
    /// is not used in its place, since the user has said that it is wrong.
    pub fn new(points: &'a [PointInfo], marks: &Marks, overrides: &Overrides) -> Self {
        let (mut mistakes, mut wrong_marks) = (Vec::new(), Vec::new());
        let mut main = |key, own: &Option<String>, marked: &Option<String>| match (own, marked) {
            (Some(name), _) => {
                find_number(points, key, name).map_err(|cause| mistakes.push((key, cause))).ok()
            }
            (None, Some(name)) => find_number(points, key, name)
                .map_err(|cause| wrong_marks.push(format!("its model's {cause}")))
                .ok(),
            (None, None) => None,
        };
        let main_total = main("main_total", &overrides.main_total, &marks.main_total);
        let main_power = main("main_power", &overrides.main_power, &marks.main_power);
        let mut counters = Vec::from_iter(main_total);
        for name in &overrides.counters {
            match find_number(points, "counters", name) {
                Ok(index) => counters.push(index),
                Err(cause) => mistakes.push(("counters", cause)),
            }
        }
        let mut points = Cow::Borrowed(points);
        for index in counters {
            if points[index].counter.is_none() {
                points.to_mut()[index].counter = Some(Counter::default());
            }
        }
        if let Some(name) = &overrides.main_power
            && main_power.is_some_and(|index| points[index].counter.is_some())
        {
            let cause = format!("`main_power` names `{name}`, which is a counter");
            mistakes.push(("main_power", format!("{cause}. Name a power or a flow")));
        }
        let medium = overrides.medium.or(marks.medium);
        if overrides.ratio != Ratio::ONE && !apply_ratio(points.to_mut(), overrides.ratio, medium) {
            let cause = "`ratio` is for a current transformer, and this device has no electrical \
                         current, power or energy that it could multiply. Remove it";
            mistakes.push(("ratio", cause.into()));
        } else if overrides.ratio != Ratio::ONE
            && let Some(total) =
                main_total.map(|index| &points[index]).filter(|total| total.follows_ratio.is_none())
        {
            let cause = format!(
                "`ratio` would not multiply the main total `{}`, since its unit `{}` is no known energy. \
                 Give it a unit such as kWh, or name another `main_total`",
                total.name, total.unit
            );
            mistakes.push(("ratio", cause));
        }
        Self { points, medium, main_total, main_power, mistakes, wrong_marks }
    }
}

fn find_number(points: &[PointInfo], key: &str, name: &str) -> Result<usize, String> {
    let is_number = |point: &&PointInfo| point.kind == ValueKind::Number;
    match points.iter().position(|point| point.name == name) {
        Some(index) if is_number(&&points[index]) => Ok(index),
        Some(_) => Err(format!("`{key}` names `{name}`, which is no number")),
        None => {
            let advice = suggest(name, points.iter().filter(is_number).map(|point| &*point.name));
            Err(format!("`{key}` names `{name}`, and the device has no such point.{advice}"))
        }
    }
}

/// False if it concerns none of the points.
fn apply_ratio(points: &mut [PointInfo], ratio: Ratio, medium: Option<Medium>) -> bool {
    let mut concerns_any = false;
    for point in points {
        if Ratio::concerns(point, medium) {
            point.follows_ratio = Some(true);
            point.counter = point.counter.as_ref().map(|own| ratio.limits_to_primary(own));
            concerns_any = true;
        }
    }
    concerns_any
}
