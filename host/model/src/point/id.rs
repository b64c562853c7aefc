//! The ids of points and devices, and their reuse.

/// A slot in a table, and the layout in which it was given out. A slot is used again once its owner has
/// left, but under another id, so a message that is still under way can't reach the newcomer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct SlotId {
    index: u32,
    generation: u32,
}

/// A point's id. It stays for as long as the point has the same name, description and meter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PointId(pub(super) SlotId);

/// A device's id. It stays for as long as the device has the same name, port and address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DeviceId(pub(super) SlotId);

impl PointId {
    /// Its place in a table of [`point_slots`](super::Layout::point_slots) entries.
    pub fn index(self) -> usize {
        self.0.index as usize
    }
}

impl DeviceId {
    /// Its place in a table of [`device_slots`](super::Layout::device_slots) entries.
    pub fn index(self) -> usize {
        self.0.index as usize
    }
}

/// The ids of one layout, each with the position of its owner in that layout's list.
#[derive(Default)]
pub(super) struct Slots {
    generation: u32,
    /// `None` is a free slot.
    owners: Vec<Option<Owner>>,
    /// No slot before this one can be given out.
    next_free: usize,
    /// The slots of the layout before. Their owners may still come, so none is given out yet.
    reserved: Vec<bool>,
}

#[derive(Clone, Copy)]
struct Owner {
    generation: u32,
    position: u32,
}

impl Slots {
    /// Those of the next layout, without an owner as yet.
    pub(super) fn successor(&self) -> Self {
        let reserved = self.owners.iter().map(Option::is_some).collect();
        Self { generation: self.generation.wrapping_add(1), reserved, ..Self::default() }
    }

    /// Gives the owner at `position` the id that it had in the layout before, or else a new one.
    pub(super) fn claim(&mut self, kept: Option<SlotId>, position: usize) -> SlotId {
        let id = kept.unwrap_or_else(|| {
            let is_free = |index: &usize| self.reserved.get(*index) != Some(&true);
            let index = (self.next_free..usize::MAX).find(is_free).unwrap_or_default();
            self.next_free = index + 1;
            SlotId { index: index as u32, generation: self.generation }
        });
        let index = id.index as usize;
        if self.owners.len() <= index {
            self.owners.resize(index + 1, None);
        }
        self.owners[index] = Some(Owner { generation: id.generation, position: position as u32 });
        id
    }

    /// Frees what only the making of the layout has needed.
    pub(super) fn finish(&mut self) {
        self.reserved = Vec::new();
        self.owners.shrink_to_fit();
    }

    pub(super) fn len(&self) -> usize {
        self.owners.len()
    }

    pub(super) fn position(&self, id: SlotId) -> Option<usize> {
        let owner = (*self.owners.get(id.index as usize)?)?;
        (owner.generation == id.generation).then_some(owner.position as usize)
    }

    pub(super) fn id_at(&self, index: usize) -> Option<SlotId> {
        Some(SlotId { index: index as u32, generation: (*self.owners.get(index)?)?.generation })
    }

    /// True for an id that was given out for a later layout.
    pub(super) fn is_ahead(&self, id: SlotId) -> bool {
        id.generation.wrapping_sub(self.generation).cast_signed() > 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slot_is_used_again_but_never_under_the_same_id() {
        let mut slots = Slots::default();
        let (lasting, mut passing) = (slots.claim(None, 0), vec![slots.claim(None, 1)]);
        for _ in 0..100 {
            let mut next = slots.successor();
            let newcomer = next.claim(None, 0);
            next.claim(Some(lasting), 1);
            assert!(slots.is_ahead(newcomer) && !next.is_ahead(newcomer));
            assert_eq!((next.position(newcomer), next.position(lasting)), (Some(0), Some(1)));
            assert!(passing.iter().all(|gone| next.position(*gone).is_none()));
            assert!(next.len() <= 3);
            passing.push(newcomer);
            slots = next;
        }
    }
}
