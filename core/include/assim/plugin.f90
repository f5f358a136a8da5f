! The types of plugin.h for Fortran; that header says what each member and function means.
! Compile this file with the plugin, and give each procedure bind(c) and its name from the header.
module assim_plugin
  use, intrinsic :: iso_c_binding
  implicit none

  integer(c_int), parameter :: assim_version = 1
  integer(c_int32_t), parameter :: assim_boundary_none = 0, assim_boundary_periodic = 1, &
                                   assim_boundary_zero = 2, assim_boundary_edge = 3

  type, bind(c) :: assim_plugin_setup
    type(c_ptr) :: config
    integer(c_int64_t) :: config_length
    real(c_double) :: dt
    type(c_ptr) :: model
    integer(c_int32_t) :: variable_count, parameter_count, continuous, thread_safe
    character(kind=c_char) :: message(256)
  end type

  ! A plane of size [rows, columns] is the Fortran array u(columns, rows).
  type, bind(c) :: assim_plugin_variable
    character(kind=c_char) :: name(64), units(64)
    integer(c_int64_t) :: size(2)
    integer(c_int32_t) :: boundary(2)
    real(c_double) :: origin(2), spacing(2), min, max
  end type

  type, bind(c) :: assim_plugin_parameter
    character(kind=c_char) :: name(64)
    real(c_double) :: value
  end type

  type, bind(c) :: assim_plugin_interval
    real(c_double) :: time, length
    integer(c_int64_t) :: step
  end type

contains

  ! Sets a name, units or a message.
  subroutine assim_set_text(member, text)
    character(kind=c_char), intent(out) :: member(:)
    character(len=*), intent(in) :: text
    integer :: i
    member = c_null_char
    do i = 1, min(len(text), size(member))
      member(i) = text(i:i)
    end do
  end subroutine

  ! The job's config, as JSON text.
  function assim_config(setup) result(text)
    type(assim_plugin_setup), intent(in) :: setup
    character(len=setup%config_length) :: text
    character(kind=c_char), pointer :: letters(:)
    call c_f_pointer(setup%config, letters, [setup%config_length])
    text = transfer(letters, text)
  end function

end module
