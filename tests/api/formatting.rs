//! `Debug` output, which is std's for every type that std has.

/// Formats each type of one implementation. One entry leaves no order to differ in.
macro_rules! debug_output {
    ($($root:ident)::+) => {{
        use $($root)::+::{HashMap, HashSet};

        let map = || HashMap::from([("key", 1)]);
        let (set, empty) = (HashSet::from(["item"]), HashSet::new());
        let mut spent = map().into_iter();
        spent.next();
        [
            format!("{:?} {0:#?} {:?}", map(), HashMap::<&str, i32>::new()),
            format!("{:?} {:?} {:?}", map().iter(), map().keys(), map().values()),
            format!("{:?} {:?} {:?}", map().iter_mut(), map().values_mut(), map().drain()),
            format!("{:?} {:?} {:?} {spent:?}", map().into_iter(), map().into_keys(), map().into_values()),
            format!("{:?}", map().extract_if(|_, _| true)),
            format!("{:?} {:#?}", map().entry("key"), map().entry("other")),
            format!("{set:?} {set:#?} {empty:?} {:?}", set.iter()),
            format!("{:?} {:?}", set.clone().into_iter(), set.clone().drain()),
            format!("{:?}", set.clone().extract_if(|_| true)),
            format!("{:?} {:?}", set.union(&empty), set.intersection(&set)),
            format!("{:?} {:?}", set.difference(&empty), empty.symmetric_difference(&set)),
        ]
    }};
}

#[test]
fn debug_output_is_stds() {
    assert_eq!(debug_output!(dysect), debug_output!(std::collections));
}

#[test]
fn an_iterator_over_one_half_needs_debug_of_that_half_alone() {
    #[derive(Hash, PartialEq, Eq)]
    struct Opaque;

    assert_eq!(format!("{:?}", dysect::HashMap::from([(1, Opaque)]).into_keys()), "[1]");
    assert_eq!(format!("{:?}", dysect::HashMap::from([(Opaque, 2)]).values_mut()), "[2]");
}

#[test]
fn a_refused_batch_is_an_error_whatever_it_holds() {
    #[derive(Hash, PartialEq, Eq)]
    struct Opaque(u8);

    let mut set = dysect::HashSet::builder().limit(0).build().unwrap();
    let refusal: Box<dyn std::error::Error> =
        set.checked_extend([Opaque(1), Opaque(2)]).unwrap_err().into();
    assert!(format!("{refusal:?}").contains("pairs: 2"));
}
