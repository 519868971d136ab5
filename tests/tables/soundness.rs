//! Safe programs that press on what the unsafe core assumes.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::hash::{Hash, Hasher};

use dysect::Cursor;
use dysect::kind::{Dysect, Heap, RobinHood, Vm};

use crate::common::table::Table;
use crate::common::watch::{Call, Hashing, Tracked, panics_at};
use crate::common::{assert_holds, fill, fill_until_refused, for_every_table, key, unfill};
use crate::{builder, filled};

/// A key that replaces what it owns each time it is hashed.
#[derive(PartialEq, Eq)]
struct Restless(u64, RefCell<Tracked>);

impl Hash for Restless {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.1.replace(Tracked::new(self.0));
        self.0.hash(state);
    }
}

#[test]
fn hash_is_never_shown_a_copy_of_a_key() {
    for nth in 1..=200 {
        let mut map = builder::<Restless, (), RobinHood<Heap>>().build().unwrap();
        map.extend((0..100).map(|id| (Restless(id, RefCell::new(Tracked::new(id))), ())));
        assert!(panics_at(Call::Hash, nth, || map.reserve(10_000)));
        assert_eq!(map.iter().count(), 100);
        drop(map);
        assert_eq!(Tracked::alive(), 0);
    }
}

#[test]
fn a_value_is_dropped_as_the_type_that_it_was_stored_as() {
    thread_local!(static SEEN_AS_GENERAL: Cell<Option<bool>> = const { Cell::new(None) });
    struct Witness<T: 'static>(T);
    impl<T> Drop for Witness<T> {
        fn drop(&mut self) {
            SEEN_AS_GENERAL.set(Some((&self.0 as &dyn Any).is::<for<'a> fn(&'a str)>()));
        }
    }

    type Narrow = dysect::HashMap<u64, Witness<fn(&'static str)>>;
    type Write = fn(&mut Narrow);

    let writes: &[(&str, Write)] = &[
        ("insert", |map| drop(map.insert(1, Witness(drop)))),
        ("entry", |map| _ = map.entry(1).and_modify(|value| value.0 = drop)),
        ("get_mut", |map| map.get_mut(&1).unwrap().0 = drop),
        ("get_disjoint_mut", |map| map.get_disjoint_mut([&1])[0].as_mut().unwrap().0 = drop),
        ("iter_mut", |map| map.iter_mut().for_each(|(_, value)| value.0 = drop)),
        ("values_mut", |map| map.values_mut().for_each(|value| value.0 = drop)),
        ("lowest_of_sample", |map| {
            map.lowest_of_sample(0, 1, |_, _| 0).unwrap().get_mut().0 = drop
        }),
        ("extend_with", |map| map.extend_with([(1, Witness(drop as _))], |old, new| *old = new)),
        ("retain", |map| map.retain(|_, value| overwrite(value))),
        ("retain_step", |map| {
            _ = map.retain_step(&mut Cursor::new(), 99, |_, value| overwrite(value))
        }),
        #[cfg(feature = "rayon")]
        ("par_iter_mut", |map| {
            use rayon::prelude::*;
            map.par_iter_mut().for_each(|(_, value)| value.0 = drop);
        }),
    ];
    fn overwrite(value: &mut Witness<fn(&'static str)>) -> bool {
        value.0 = drop;
        true
    }
    for (call, write) in writes {
        let mut general = dysect::HashMap::<u64, Witness<for<'a> fn(&'a str)>>::new();
        general.insert(1, Witness(|_| ()));
        let mut narrow: Narrow = general;
        write(&mut narrow);
        SEEN_AS_GENERAL.set(None);
        drop(narrow);
        assert_eq!(SEEN_AS_GENERAL.get(), Some(false), "after {call}");
    }
}

fn a_panic_while_gaps_close_loses_nothing<Kind: Table>() {
    for seed in 0..30 {
        let mut map = builder::<u64, u64, Kind>().seed(seed).capacity(400).build().unwrap();
        fill(&mut map, 0..400);
        for oldest in 0..100 {
            unfill(&mut map, oldest..oldest + 1);
            panics_at(Call::Hash, 3 + oldest % 3, || assert_eq!(map.remove(&key(9_999)), None));
            fill(&mut map, 400 + oldest..401 + oldest);
        }
        assert_holds(&map, 100..500);
    }
}

fn a_growth_that_keeps_panicking_takes_its_memory_once<Kind: Table>() {
    let mut map = filled::<Kind>(1_000);
    let full = map.capacity();
    fill(&mut map, 1_000..full);
    let bytes = map.allocation_size();
    for _ in 0..200 {
        panics_at(Call::Hash, 4, || _ = map.insert(key(full), full as u64));
    }
    assert!(map.allocation_size() <= 4 * bytes, "{bytes} grew to {}", map.allocation_size());
    assert_holds(&map, 0..map.len());
}

for_every_table!(
    a_panic_while_gaps_close_loses_nothing,
    a_growth_that_keeps_panicking_takes_its_memory_once
);

#[test]
fn a_full_map_with_several_subtables_can_be_cloned() {
    for pages in [275, 375, 475, 2_625] {
        let bytes = pages * dysect::vmem::page_size().min(8192);
        let mut map =
            builder::<u64, u64, Dysect<Vm>>().subtables(4).reserve(bytes).build().unwrap();
        fill_until_refused(&mut map);
        assert_holds(&map.checked_clone().unwrap(), 0..map.len());
    }
}

#[test]
fn into_iter_does_not_copy_a_table_that_is_one_block() {
    let mut map =
        builder::<u64, u64, Dysect<Heap>>().hasher(Hashing::Good).subtables(1).build().unwrap();
    fill(&mut map, 0..100_000);
    let meter = dysect_testkit::HeapMeter::start();
    assert_eq!(map.into_iter().count(), 100_000);
    assert_eq!(meter.peak(), 0);
}
