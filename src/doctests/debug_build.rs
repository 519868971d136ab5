//! Tests that need a build without optimisation, which a doctest has.

/// Large values fit the stack of a default thread, also where a batch is refused.
///
/// ```
/// type Map = dysect::HashMap<u64, [u8; 64 << 10]>;
///
/// fn pairs() -> impl Iterator<Item = (u64, [u8; 64 << 10])> {
///     (0..40).map(|id| (id, [id as u8; 64 << 10]))
/// }
///
/// fn on_a_default_stack(test: fn()) {
///     std::thread::Builder::new().stack_size(2 << 20).spawn(test).unwrap().join().unwrap();
/// }
///
/// on_a_default_stack(|| {
///     let mut map: Map = pairs().collect();
///     map.insert(40, [0; 64 << 10]);
///     map.remove(&0);
///     assert_eq!((map.clone().into_iter().count(), map[&7][0]), (40, 7));
/// });
/// on_a_default_stack(|| {
///     let mut map = Map::builder().limit(1 << 20).build().unwrap();
///     assert!(map.checked_extend(pairs()).is_err());
/// });
/// ```
struct LargeValues;
