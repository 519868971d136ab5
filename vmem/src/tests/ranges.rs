//! Which bytes are committed, and what they hold.

use super::*;
use crate::{Error, ErrorKind};

#[test]
fn random_operations_agree_with_a_model() {
    in_each_mode(|_| {
        let mut state = 1u64;
        let mut below = |bound: usize| {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            (state >> 33) as usize % bound
        };
        for _ in 0..20 {
            let mut model = vec![false; 12];
            let mut memory = Reservation::new(model.len() * page_size()).unwrap();
            for _ in 0..60 {
                let start = below(model.len());
                let span = start..model.len().min(start + below(7));
                match below(9) {
                    0 => {
                        model.resize(model.len() + span.len(), false);
                        memory.enlarge(model.len() * page_size()).unwrap();
                    }
                    1..5 => {
                        memory.commit(pages(span.clone())).unwrap();
                        for page in span.clone().filter(|&page| !model[page]) {
                            assert_zero(&memory, pages(page..page + 1));
                            fill(&mut memory, pages(page..page + 1));
                        }
                        model[span].fill(true);
                    }
                    _ => {
                        memory.release(pages(span.clone())).unwrap();
                        model[span].fill(false);
                    }
                }
                assert_matches(&memory, &model);
            }
        }
    });
}

fn assert_matches(memory: &Reservation, model: &[bool]) {
    let committed = model.iter().filter(|&&page| page).count() * page_size();
    assert_eq!((memory.len(), memory.committed()), (model.len() * page_size(), committed));
    assert!(is_emulated() || memory.resident(0..memory.len()) == Ok(committed));
    let mut start = 0;
    for run in model.chunk_by(|a, b| a == b) {
        let range = pages(start..start + run.len());
        start += run.len();
        assert_eq!(memory.bytes(range.clone()).is_ok(), run[0]);
        if run[0] {
            assert_filled(memory, range.clone());
            assert!(memory.bytes(range.start..range.end + 1).is_err());
        }
    }
}

#[test]
fn bad_ranges_are_refused_with_the_reason() {
    in_child(|| {
        let page = page_size();
        let mut memory = Reservation::new(3 * page + 1).unwrap();
        assert_eq!(memory.len(), 4 * page);
        fill(&mut memory, 0..page);
        for (start, end, kind, words) in [
            (1, page, ErrorKind::Misaligned, format!("pages have {page} bytes")),
            (0, page - 1, ErrorKind::Misaligned, "round both ends".to_owned()),
            (0, 5 * page, ErrorKind::OutOfBounds, format!("only {} bytes", 4 * page)),
            (0, usize::MAX, ErrorKind::OutOfBounds, "enlarge it".to_owned()),
            (page, 0, ErrorKind::OutOfBounds, "ends before it starts".to_owned()),
        ] {
            let inspected = memory.resident(start..end).map(drop);
            for result in [memory.commit(start..end), memory.release(start..end), inspected] {
                let error = result.unwrap_err();
                assert_eq!((error.kind(), error.raw_os_error()), (kind, None));
                let message = error.to_string();
                assert!(message.contains(&words) && message.contains(&format!("{start}..{end}")));
            }
        }
        assert_eq!(memory.bytes(1..page + 1).unwrap_err().kind(), ErrorKind::NotCommitted);
        assert_eq!(memory.bytes_mut(0..5 * page).unwrap_err().kind(), ErrorKind::OutOfBounds);
        assert_filled(&memory, 0..page);
    });
}

#[test]
fn an_empty_reservation_can_be_enlarged_and_none_shrinks() {
    in_child(|| {
        let mut memory = Reservation::new(0).unwrap();
        assert!(memory.is_empty() && memory.as_ptr().addr().get().is_multiple_of(page_size()));
        assert_eq!((memory.commit(0..0), memory.release(0..0)), (Ok(()), Ok(())));
        assert_eq!((memory.resident(0..0), memory.bytes(0..0)), (Ok(0), Ok(&[][..])));
        memory.use_huge_pages(0..usize::MAX);
        memory.enlarge(1).unwrap();
        fill(&mut memory, pages(0..1));
        memory.enlarge(0).unwrap();
        assert_filled(&memory, pages(0..1));
    });
}

#[test]
fn impossible_sizes_name_the_address_space() {
    in_each_mode(|_| {
        let mut memory = Reservation::new(MIB).unwrap();
        fill(&mut memory, 0..MIB);
        let mut sizes = vec![usize::MAX, usize::MAX / 2 + 1];
        if usize::BITS == 64 && !is_emulated() {
            sizes.push(usize::MAX / 4);
        }
        for bytes in sizes {
            assert_eq!(Reservation::new(bytes).unwrap_err().kind(), ErrorKind::AddressSpace);
            assert_eq!(memory.enlarge(bytes).unwrap_err().kind(), ErrorKind::AddressSpace);
            assert_filled(&memory, 0..MIB);
        }
    });
}

#[test]
fn errors_are_small_and_reservations_cross_threads() {
    fn shareable<T: Send + Sync + std::panic::UnwindSafe>() {}
    shareable::<(Reservation, Error)>();
    assert!(size_of::<Result<(), Error>>() <= 32);
}
