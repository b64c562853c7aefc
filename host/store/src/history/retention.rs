//! Deletes what is too old, or too much. Retention counts running time, not calendar time, so a wrong
//! clock can't make good data look old.

use std::time::Duration;

use rusqlite::{Connection, Result};
use scanloop_model::plant;

use super::{millis, record::Tier, segment::Segment};

pub(super) fn age(tier: Tier, settings: &plant::StoreSettings) -> Duration {
    match tier {
        Tier::Changes => settings.keep_raw,
        Tier::Quarters => settings.keep_quarters,
        Tier::Readings => settings.keep_counters,
    }
}

/// False if the store stays over its size, since only counter readings are left.
pub(super) fn apply(
    db: &Connection,
    settings: &plant::StoreSettings,
    odometer: i64,
) -> Result<bool> {
    for tier in Tier::ALL {
        while let Some(oldest) = Segment::oldest(db, tier)?
            && odometer.saturating_sub(oldest.odometer) > millis(age(tier, settings))
        {
            oldest.delete(db)?;
        }
    }
    let pragma = |name| db.pragma_query_value(None, name, |row| row.get::<_, u32>(0));
    let most_pages = settings.max_size / u64::from(pragma("page_size")?);
    let is_over = || -> Result<bool> {
        Ok(u64::from(pragma("page_count")?.saturating_sub(pragma("freelist_count")?)) > most_pages)
    };
    for tier in [Tier::Changes, Tier::Quarters] {
        while is_over()?
            && let Some(oldest) = Segment::oldest(db, tier)?
        {
            oldest.delete(db)?;
        }
    }
    // Free pages within the limit stay: they will be used again, and moving pages wears the card.
    let surplus = u64::from(pragma("page_count")?).saturating_sub(most_pages);
    if surplus > 0 {
        db.pragma(None, "incremental_vacuum", surplus as i64, |_| Ok(()))?;
    }
    Ok(!is_over()?)
}
