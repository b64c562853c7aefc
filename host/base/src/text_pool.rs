//! Keeps the scan thread from freeing memory.
//!
//! Samples share their reasons and text values through `Arc<str>`, and whoever drops the last one
//! frees it. Every text that enters the scan is first put in this pool, which holds one reference
//! until no other is left. So the scan never drops the last, and equal reasons are stored once.

use std::{
    collections::BTreeSet,
    sync::{Arc, Mutex},
};

use scanloop_sdk::{Sample, Value};

use crate::runner::lock;

/// Longer texts from plugins and meters are cut, so that the image stays bounded.
const MAX_BYTES: usize = 1000;
const FIRST_SWEEP: usize = 256;

struct Pool {
    texts: BTreeSet<Arc<str>>,
    sweep_at: usize,
}

static POOL: Mutex<Pool> = Mutex::new(Pool { texts: BTreeSet::new(), sweep_at: FIRST_SWEEP });

/// The pool's copy of `text`. This locks and allocates: never call it on the scan thread.
pub fn pooled(text: &str) -> Arc<str> {
    let text = &text[..text.floor_char_boundary(MAX_BYTES)];
    let mut pool = lock(&POOL);
    if let Some(known) = pool.texts.get(text) {
        return known.clone();
    }
    if pool.texts.len() >= pool.sweep_at {
        pool.texts.retain(|text| Arc::strong_count(text) > 1);
        pool.sweep_at = FIRST_SWEEP.max(2 * pool.texts.len());
    }
    let text = Arc::<str>::from(text);
    pool.texts.insert(text.clone());
    text
}

/// `value`, fit to enter the scan.
pub fn pooled_value(value: Value) -> Value {
    match value {
        Value::Text(text) => Value::Text(pooled(&text)),
        other => other,
    }
}

/// `sample`, fit to enter the scan. A float that is not finite is no value.
pub fn pooled_sample(mut sample: Sample) -> Sample {
    if matches!(sample.value, Some(Value::Float(number)) if !number.is_finite()) {
        sample = Sample::bad("the value is not a finite number", sample.time);
    }
    sample.value = sample.value.map(pooled_value);
    sample.reason = sample.reason.as_deref().map(pooled);
    sample
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unused_texts_are_freed_and_used_ones_stay_pooled() {
        let kept = pooled("kept");
        let unused = Arc::downgrade(&pooled("unused"));
        for number in 0..20_000 {
            pooled(&format!("passing {number}"));
        }
        assert_eq!(unused.strong_count(), 0);
        assert!(Arc::ptr_eq(&kept, &pooled("kept")));
    }
}
