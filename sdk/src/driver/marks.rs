//! What a device measures, and which of its points stand for it. Only a driver knows that.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::Error;

/// What a device is, and which of its points stand for it. The page, bills and Home Assistant follow
/// these marks, so leave out what the driver doesn't know.
///
/// Give them in [`DeviceInfo::marks`](super::DeviceInfo::marks) for a model that is known beforehand,
/// and in [`Reading::marks`](super::Reading::marks) where only a reply tells.
///
/// ```
/// use scanloop_sdk::driver::{Marks, Medium};
///
/// let marks = Marks::new().with_medium(Medium::Heat).with_main_total("energy");
/// assert_eq!(marks.main_power, None);
/// ```
///
/// Since SDK 1.1.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Marks {
    /// What the device measures.
    pub medium: Option<Medium>,
    /// Who made it, as people know them: a name, or else the maker's code.
    pub maker: Option<String>,
    /// The name of the counter that a bill rests on. Where the device counts only by tariff, publish
    /// the sum of the tariffs as a point of its own, and name that.
    pub main_total: Option<String>,
    /// The name of the point that says how fast the main total grows: a power, or a flow.
    pub main_power: Option<String>,
}

impl Marks {
    /// No marks.
    pub fn new() -> Self {
        Self::default()
    }

    /// The same marks with this medium.
    pub fn with_medium(self, medium: Medium) -> Self {
        Self { medium: Some(medium), ..self }
    }

    /// The same marks with this maker.
    pub fn with_maker(self, maker: impl Into<String>) -> Self {
        Self { maker: Some(maker.into()), ..self }
    }

    /// The same marks with the point of this name as the main total.
    pub fn with_main_total(self, point: impl Into<String>) -> Self {
        Self { main_total: Some(point.into()), ..self }
    }

    /// The same marks with the point of this name as the main power.
    pub fn with_main_power(self, point: impl Into<String>) -> Self {
        Self { main_power: Some(point.into()), ..self }
    }
}

/// What a device measures. Its text form, such as `hot_water`, is the same in JSON and in files.
///
/// Since SDK 1.1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Medium {
    /// Electricity, drawn or produced.
    Electricity,
    /// Heat, also from a meter that counts cooling beside it.
    Heat,
    /// Cooling.
    Cooling,
    /// Water that is cold, or of which the device says no more.
    Water,
    /// Warm or hot water.
    HotWater,
    /// Gas.
    Gas,
    /// Steam.
    Steam,
    /// Oil.
    Oil,
    /// The units of a heat cost allocator on a radiator.
    HeatCost,
    /// Anything else. A medium of a later SDK reads as this.
    #[serde(other)]
    Other,
}

impl Medium {
    /// Every medium.
    pub const ALL: &[Self] = &[
        Self::Electricity,
        Self::Heat,
        Self::Cooling,
        Self::Water,
        Self::HotWater,
        Self::Gas,
        Self::Steam,
        Self::Oil,
        Self::HeatCost,
        Self::Other,
    ];

    /// Its text form.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Electricity => "electricity",
            Self::Heat => "heat",
            Self::Cooling => "cooling",
            Self::Water => "water",
            Self::HotWater => "hot_water",
            Self::Gas => "gas",
            Self::Steam => "steam",
            Self::Oil => "oil",
            Self::HeatCost => "heat_cost",
            Self::Other => "other",
        }
    }
}

impl fmt::Display for Medium {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl FromStr for Medium {
    type Err = Error;

    /// Reads the text form. Unlike deserializing, this refuses a word that it doesn't know, so use it
    /// for what people type.
    fn from_str(text: &str) -> Result<Self, Error> {
        Self::ALL.iter().copied().find(|medium| medium.as_str() == text).ok_or_else(|| {
            let known: Vec<_> = Self::ALL.iter().map(|medium| medium.as_str()).collect();
            Error::invalid(format!("`{text}` is not a medium. Choose from: {}", known.join(", ")))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_medium_has_one_text_form() {
        for medium in Medium::ALL {
            assert_eq!(serde_json::to_value(medium).unwrap(), medium.as_str());
            assert_eq!(medium.as_str().parse(), Ok(*medium));
        }
    }

    #[test]
    fn an_unknown_medium_is_other_from_a_plugin_and_a_mistake_from_a_person() {
        let marks: Marks = serde_json::from_str(r#"{"medium": "hydrogen"}"#).unwrap();
        assert_eq!(marks, Marks::new().with_medium(Medium::Other));
        assert!("watr".parse::<Medium>().unwrap_err().message().contains("water, hot_water"));
    }
}
