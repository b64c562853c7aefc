//! A counter of what some meters have counted, less what others have. It adds up steps and not totals,
//! so that a member can be replaced, added or removed without a leap.

mod course;
mod deficit;
mod member;
mod register;
#[cfg(test)]
mod tests;

use register::{Reading, Register};
use scanloop_sdk::{
    Decimal, Error, Quality, Result, Sample,
    logic::{Cycle, Logic, Output, Setup, Total, Totals},
};

struct VirtualMeter {
    add: Totals,
    subtract: Totals,
    total: Output<Decimal>,
    register: Register,
}

impl Logic for VirtualMeter {
    fn new(setup: &mut Setup) -> Result<Self> {
        setup.only_on_change();
        Ok(Self {
            add: setup.totals("add", ""),
            subtract: setup.optional_totals_in_unit_of("subtract", "add"),
            total: setup.counter_in_unit_of("total", "add"),
            register: Register::default(),
        })
    }

    fn cycle(&mut self, cycle: &mut Cycle) -> Result<()> {
        let (added, subtracted) = (cycle.totals(&self.add)?, cycle.totals(&self.subtract)?);
        if let Some(both) =
            added.iter().find(|own| subtracted.iter().any(|sub| sub.name == own.name))
        {
            let name = both.name;
            return Err(Error::other(format!(
                "`add` and `subtract` both match {name}. Narrow one"
            )));
        }
        let members = || added.iter().chain(&subtracted);
        let signs = (0..).map(|place| place >= added.len());
        let readings = Vec::from_iter(members().zip(signs).filter_map(reading));
        let unread = members().filter(|member| member.count().is_none());
        let unread = unread.max_by_key(|member| member.sample.quality);
        self.register
            .take(&readings, unread.is_none(), cycle.elapsed())
            .ok_or_else(|| Error::other("the total has more than 28 digits"))?;

        let (total, time) = (self.register.total(), cycle.time());
        let flagged = members().find(|member| member.sample.is_estimate()).map(blame);
        let sample = match (unread, self.register.doubt().or(flagged.as_deref())) {
            (Some(member), _) => {
                let quality = member.sample.quality.max(Quality::Uncertain);
                Sample::good(total, time).degraded(quality, blame(member))
            }
            (None, Some(reason)) => Sample::estimate(total, reason, time),
            (None, None) => Sample::good(total, time),
        };
        cycle.set_sample(&self.total, sample);
        Ok(())
    }

    scanloop_sdk::retain!(register);
}

fn reading<'a>((total, is_subtracted): (&Total<'a>, bool)) -> Option<Reading<'a>> {
    Some(Reading {
        name: total.name,
        is_subtracted,
        meter_id: total.meter_id,
        counter: total.counter,
        count: total.count()?,
        time: total.sample.time,
    })
}

fn blame(Total { name, sample, .. }: &Total<'_>) -> String {
    format!("{name} is {}: {}", sample.quality, sample.reason.as_deref().unwrap_or("no reason"))
}

scanloop_sdk::export_logic!(VirtualMeter, name = "virtual_meter");
