//! Lets a test count system calls and make them fail.

pub(super) fn intercept(_: super::Call) -> std::io::Result<()> {
    Ok(())
}

pub(crate) fn override_mode(_: &mut crate::region::Mode) {}
