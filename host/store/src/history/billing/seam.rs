//! Joins the entries of main totals that follow each other, where neither knows of the other.

use scanloop_base::failure::Result;

use super::{Break, Consumption, Doubt, Entry, Gap, GapCause};
use crate::history::StoredPoint;

/// Holds back the last row, and the gap after it.
#[derive(Default)]
pub(super) struct Seam<'p> {
    row: Option<(&'p StoredPoint, Consumption)>,
    gap: Option<Gap>,
}

impl<'p> Seam<'p> {
    pub(super) fn take(
        &mut self,
        entry: Entry<'p>,
        visit: &mut impl FnMut(Entry<'p>) -> Result<()>,
    ) -> Result<()> {
        let (point, mut row) = match entry {
            Entry::Row(point, row) => (point, row),
            Entry::Gap(next) => {
                let gap = self.gap.get_or_insert_with(|| next.clone());
                gap.end = next.end;
                if gap.cause == GapCause::NoReadings {
                    gap.cause = next.cause;
                }
                return Ok(());
            }
        };
        if let Some(((earlier_point, earlier), gap)) = self.row.as_mut().zip(self.gap.as_mut())
            && earlier_point.billed_in != point.billed_in
        {
            let is_same_meter = earlier.meter_id == row.meter_id;
            let cause = if is_same_meter { Break::NewCounter } else { Break::NewMeter };
            gap.cause = GapCause::Unbilled(cause);
            let doubt = Doubt::Unbilled { cause, between: gap.start..gap.end };
            earlier.doubt(doubt.clone());
            row.doubt(doubt);
        }
        self.finish(visit)?;
        self.row = Some((point, row));
        Ok(())
    }

    pub(super) fn finish(&mut self, visit: &mut impl FnMut(Entry<'p>) -> Result<()>) -> Result<()> {
        let row = self.row.take().map(|(point, row)| Entry::Row(point, row));
        row.into_iter().chain(self.gap.take().map(Entry::Gap)).try_for_each(visit)
    }
}
