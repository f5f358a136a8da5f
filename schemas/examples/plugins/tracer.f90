! A tracer carried round a ring by upwind differences while it decays, with tangent and adjoint.
! The job's config is the number of points.
!
!   gfortran -O2 -shared -fPIC core/include/assim/plugin.f90 tracer.f90 -o tracer.so
module tracer
  use assim_plugin
  implicit none

  integer, parameter :: speed = 1, decay = 2

contains

  ! The model's own data is a single integer. A derived type would be handed over in the same way.
  integer function points(model)
    type(c_ptr), value :: model
    integer, pointer :: kept
    call c_f_pointer(model, kept)
    points = kept
  end function

  integer(c_int) function version() bind(c, name="assim_plugin_version")
    version = assim_version
  end function

  integer(c_int) function open_model(setup) bind(c, name="assim_plugin_open")
    type(assim_plugin_setup), intent(inout) :: setup
    character(len=:), allocatable :: config
    integer, pointer :: kept
    integer :: wanted, failure
    config = assim_config(setup)
    wanted = 0
    read (config, *, iostat=failure) wanted
    if (failure /= 0 .or. wanted < 2) then
      call assim_set_text(setup%message, "config must be the number of points, at least 2")
      open_model = 1
      return
    end if
    allocate (kept, source=wanted)
    setup%model = c_loc(kept)
    setup%variable_count = 1
    setup%parameter_count = 2
    open_model = 0
  end function

  subroutine close_model(model) bind(c, name="assim_plugin_close")
    type(c_ptr), value :: model
    integer, pointer :: kept
    call c_f_pointer(model, kept)
    deallocate (kept)
  end subroutine

  subroutine describe_variable(model, index, variable) &
      bind(c, name="assim_plugin_describe_variable")
    type(c_ptr), value :: model
    integer(c_int32_t), value :: index
    type(assim_plugin_variable), intent(inout) :: variable
    call assim_set_text(variable%name, "c")
    variable%size(1) = points(model)
    variable%boundary(1) = assim_boundary_periodic
  end subroutine

  subroutine describe_parameter(model, index, item) bind(c, name="assim_plugin_describe_parameter")
    type(c_ptr), value :: model
    integer(c_int32_t), value :: index
    type(assim_plugin_parameter), intent(inout) :: item
    call assim_set_text(item%name, merge("speed", "decay", index + 1 == speed))
    item%value = merge(1d0, 0d0, index + 1 == speed)
  end subroutine

  integer(c_int) function step(model, interval, x, p, next) bind(c, name="assim_plugin_step")
    type(c_ptr), value :: model
    type(assim_plugin_interval), intent(in) :: interval
    real(c_double), intent(in) :: x(*), p(2)
    real(c_double), intent(out) :: next(*)
    associate (n => points(model), h => interval%length)
      next(:n) = x(:n) + h*(p(speed)*(cshift(x(:n), -1) - x(:n)) - p(decay)*x(:n))
    end associate
    step = 0
  end function

  integer(c_int) function tangent(model, interval, x, p, dx, dp, d_next) &
      bind(c, name="assim_plugin_tangent")
    type(c_ptr), value :: model
    type(assim_plugin_interval), intent(in) :: interval
    real(c_double), intent(in) :: x(*), p(2), dx(*), dp(2)
    real(c_double), intent(out) :: d_next(*)
    associate (n => points(model), h => interval%length)
      d_next(:n) = dx(:n) + h*(p(speed)*(cshift(dx(:n), -1) - dx(:n)) - p(decay)*dx(:n) &
                               + dp(speed)*(cshift(x(:n), -1) - x(:n)) - dp(decay)*x(:n))
    end associate
    tangent = 0
  end function

  integer(c_int) function adjoint(model, interval, x, p, next_bar, x_bar, p_bar) &
      bind(c, name="assim_plugin_adjoint")
    type(c_ptr), value :: model
    type(assim_plugin_interval), intent(in) :: interval
    real(c_double), intent(in) :: x(*), p(2), next_bar(*)
    real(c_double), intent(out) :: x_bar(*), p_bar(2)
    associate (n => points(model), h => interval%length)
      associate (bar => next_bar(:n))
        x_bar(:n) = bar + h*(p(speed)*(cshift(bar, 1) - bar) - p(decay)*bar)
        p_bar(speed) = h*sum(bar*(cshift(x(:n), -1) - x(:n)))
        p_bar(decay) = -h*sum(bar*x(:n))
      end associate
    end associate
    adjoint = 0
  end function

end module
