//! What the compiler knows about the types: variance, auto traits, drop check and size.

use std::cell::Cell;
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::rc::Rc;
use std::sync::MutexGuard;

use dysect::hash_map::RandomState;
use dysect::{HashMap, HashSet, HashTable, hash_map, hash_set, hash_table};

/// Whether a concrete type has a trait. The inherent constant wins wherever its bound holds.
macro_rules! implements {
    ($type:ty: $bound:path) => {{
        struct Probe<T>(PhantomData<T>);
        #[allow(dead_code)]
        trait Otherwise {
            const HOLDS: bool = false;
        }
        impl<T> Otherwise for Probe<T> {}
        #[allow(dead_code)]
        impl<T: $bound> Probe<T> {
            const HOLDS: bool = true;
        }
        Probe::<$type>::HOLDS
    }};
}

/// Lists `(type, trait)` for each auto trait that the types of one implementation have.
macro_rules! auto_traits {
    ($($root:ident)::+) => {{
        use $($root)::+::{hash_map as m, hash_set as s};
        auto_traits!(@types
            m::HashMap<K, V>, m::HashMap<u8, u8, V>, m::Iter<K, V>, m::IterMut<K, V>, m::Keys<K, V>, m::Values<K, V>,
            m::ValuesMut<K, V>, m::IntoIter<K, V>, m::IntoKeys<K, V>, m::IntoValues<K, V>, m::Drain<K, V>,
            m::ExtractIf<K, V, ()>, m::Entry<K, V>, m::OccupiedEntry<K, V>, m::VacantEntry<K, V>,
            s::HashSet<K, V>, s::Iter<K>, s::IntoIter<K>, s::Drain<K>, s::ExtractIf<K, V>, s::Difference<K, V>,
            s::Intersection<K, V>, s::SymmetricDifference<K, V>, s::Union<K, V>
        )
    }};
    (@types $($type:ty),+) => {
        those_that_hold(&[$(
            (implements!($type: Send), stringify!($type), "Send"),
            (implements!($type: Sync), stringify!($type), "Sync"),
            (implements!($type: Unpin), stringify!($type), "Unpin"),
            (implements!($type: UnwindSafe), stringify!($type), "UnwindSafe"),
            (implements!($type: RefUnwindSafe), stringify!($type), "RefUnwindSafe"),
        )+])
    };
}

fn those_that_hold<'a>(claims: &[(bool, &'a str, &'a str)]) -> Vec<(&'a str, &'a str)> {
    claims.iter().filter_map(|&(holds, kind, name)| holds.then_some((kind, name))).collect()
}

/// One test for each pair of key and value types: we have every auto trait that std has, and are
/// `Send` and `Sync` nowhere else.
macro_rules! same_auto_traits {
    ($($test:ident: $key:ty, $value:ty;)+) => {$(
        #[test]
        fn $test() {
            type K = $key;
            type V = $value;
            let (ours, theirs) = (auto_traits!(dysect), auto_traits!(std::collections));
            let missing: Vec<_> = theirs.iter().filter(|fact| !ours.contains(fact)).collect();
            let extra: Vec<_> =
                ours.iter().filter(|fact| !theirs.contains(fact) && ["Send", "Sync"].contains(&fact.1)).collect();
            assert!(missing.is_empty() && extra.is_empty(), "missing {missing:?}, extra {extra:?}");
        }
    )+};
}

same_auto_traits! {
    auto_traits_are_stds_for_plain_data: u8, u8;
    auto_traits_are_stds_for_keys_bound_to_a_thread: Rc<u8>, u8;
    auto_traits_are_stds_for_values_bound_to_a_thread: u8, Rc<u8>;
    auto_traits_are_stds_for_keys_that_are_only_send: Cell<u8>, u8;
    auto_traits_are_stds_for_values_that_are_only_send: u8, Cell<u8>;
    auto_traits_are_stds_for_keys_that_are_only_sync: MutexGuard<'static, u8>, u8;
    auto_traits_are_stds_for_values_that_are_only_sync: u8, MutexGuard<'static, u8>;
    auto_traits_are_stds_for_unique_references: &'static mut u8, &'static mut u8;
}

/// Compiles only if each type, written with `T` for a parameter, is covariant in that parameter.
macro_rules! covariant {
    ($($type:ty),+ $(,)?) => {$(
        const _: () = {
            type Of<'a, T> = (PhantomData<&'a ()>, $type);
            fn shorten<'a, 'b>(long: Of<'a, &'static str>) -> Of<'a, &'b str> {
                long
            }
            let _ = shorten;
        };
    )+};
}

covariant! {
    HashMap<T, T, T>, hash_map::Iter<'a, T, T>, hash_map::Keys<'a, T, T>, hash_map::Values<'a, T, T>,
    hash_map::IterMut<'a, T, u8>, hash_map::ValuesMut<'a, T, u8>, hash_map::Drain<'a, T, T>,
    hash_map::IntoIter<T, T>, hash_map::IntoKeys<T, T>, hash_map::IntoValues<T, T>,
    HashSet<T, T>, hash_set::Iter<'a, T>, hash_set::IntoIter<T>, hash_set::Drain<'a, T>,
    hash_set::Difference<'a, T, T>, hash_set::Intersection<'a, T, T>,
    hash_set::SymmetricDifference<'a, T, T>, hash_set::Union<'a, T, T>,
    HashTable<T>, hash_table::Iter<'a, T>, hash_table::IterHash<'a, T>, hash_table::IntoIter<T>,
}

#[test]
fn a_table_crosses_threads_only_as_its_values_may() {
    macro_rules! send_and_sync {
        ($($type:ty),+) => { [$((implements!($type: Send), implements!($type: Sync))),+] };
    }
    macro_rules! check {
        ($value:ty: send = $send:expr, sync = $sync:expr) => {{
            use hash_table::*;
            type T = $value;
            let owning = send_and_sync!(
                HashTable<T>,
                Entry<T>,
                AbsentEntry<T>,
                IterMut<T>,
                IterHashMut<T>,
                IntoIter<T>,
                Drain<T>
            );
            assert_eq!(owning, [($send, $sync); 7]);
            assert_eq!(send_and_sync!(Iter<T>, IterHash<T>), [($sync, $sync); 2]);
        }};
    }
    check!(u8: send = true, sync = true);
    check!(Cell<u8>: send = true, sync = false);
    check!(MutexGuard<'static, u8>: send = false, sync = true);
    check!(Rc<u8>: send = false, sync = false);
}

#[test]
#[allow(clippy::needless_late_init, reason = "the order of declaration is what is tested")]
fn a_map_may_be_declared_before_what_it_borrows() {
    let mut map = HashMap::new();
    let mut set = HashSet::new();
    let mut consumed;
    let text = String::from("dropped first");
    map.insert(text.as_str(), text.as_str());
    set.insert(text.as_str());
    consumed = map.clone().into_iter();
    assert_eq!(consumed.next().map(|(key, _)| key), set.iter().next().copied());
}

#[test]
fn a_borrow_ends_at_the_last_use_of_an_entry_or_iterator() {
    let mut map = HashMap::from([(1_u64, 1_u64)]);
    let mut values = map.values_mut();
    *values.next().unwrap() += 1;
    let entry = map.entry(2);
    assert_eq!(entry.key(), &2);
    let mut extracted = map.extract_if(|_, _| false);
    assert_eq!(extracted.next(), None);
    assert_eq!(map[&1], 2);
}

#[test]
fn a_type_may_hold_a_map_of_itself() {
    #[derive(Clone, Debug, Default, PartialEq)]
    struct Trie {
        children: HashMap<char, Trie>,
    }

    let mut root = Trie::default();
    for word in ["tea", "ten", "to"] {
        word.chars().fold(&mut root, |node, letter| node.children.entry(letter).or_default());
    }
    let copy = std::thread::scope(|scope| scope.spawn(|| root.clone()).join().unwrap());
    assert_eq!(copy, root);
    assert_eq!(copy.children[&'t'].children[&'e'].children.len(), 2);
}

#[test]
fn the_size_of_a_map_does_not_depend_on_its_entries() {
    assert_eq!(size_of::<HashMap<[u8; 999], [u8; 999], RandomState>>(), size_of::<HashSet<u8>>());
}
