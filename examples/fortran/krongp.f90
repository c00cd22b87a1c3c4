! Interfaces to the part of krongp.h that the examples use. The rest follow the same pattern.
module krongp
  use, intrinsic :: iso_c_binding
  implicit none

  integer(c_int), parameter :: krongp_power_exponential = 0, krongp_auto = 0

  interface
    type(c_ptr) function krongp_last_error() bind(c)
      import
    end function

    integer(c_int) function krongp_spec_create(spec) bind(c)
      import
      type(c_ptr), intent(out) :: spec
    end function

    integer(c_int) function krongp_spec_add_factor(spec, points, levels, columns, family, alpha, &
                                                   flags) bind(c)
      import
      type(c_ptr), value :: spec
      real(c_double), intent(in) :: points(*)
      integer(c_size_t), value :: levels, columns
      integer(c_int), value :: family, flags
      real(c_double), value :: alpha
    end function

    integer(c_int) function krongp_model_create(spec, y, size, model) bind(c)
      import
      type(c_ptr), value :: spec
      real(c_double), intent(in) :: y(*)
      integer(c_size_t), value :: size
      type(c_ptr), intent(out) :: model
    end function

    integer(c_int) function krongp_model_sample(model, draws, chains, method, seed, result) bind(c)
      import
      type(c_ptr), value :: model
      integer(c_size_t), value :: draws, chains
      integer(c_int), value :: method
      integer(c_int64_t), value :: seed
      type(c_ptr), intent(out) :: result
    end function

    integer(c_int) function krongp_result_predict_points(result, points, count, covariates, level, &
                                                         noise, out) bind(c)
      import
      type(c_ptr), value :: result, covariates
      real(c_double), intent(in) :: points(*)
      integer(c_size_t), value :: count
      real(c_double), value :: level
      integer(c_int), value :: noise
      real(c_double), intent(out) :: out(*)
    end function

    integer(c_int) function krongp_emulator_load_file(path, threads, emulator) bind(c)
      import
      character(kind=c_char), intent(in) :: path(*)
      integer(c_int), value :: threads
      type(c_ptr), intent(out) :: emulator
    end function

    integer(c_int) function krongp_emulator_sizes(emulator, inputs, outputs, workspace) bind(c)
      import
      type(c_ptr), value :: emulator
      integer(c_size_t), intent(out) :: inputs, outputs, workspace
    end function

    integer(c_int) function krongp_emulator_mean(emulator, point, workspace, out) bind(c)
      import
      type(c_ptr), value :: emulator
      real(c_double), intent(in) :: point(*)
      real(c_double), intent(out) :: workspace(*), out(*)
    end function

    integer(c_int) function krongp_emulator_predict(emulator, points, count, level, out) bind(c)
      import
      type(c_ptr), value :: emulator
      real(c_double), intent(in) :: points(*)
      integer(c_size_t), value :: count
      real(c_double), value :: level
      real(c_double), intent(out) :: out(*)
    end function

    subroutine krongp_emulator_free(emulator) bind(c)
      import
      type(c_ptr), value :: emulator
    end subroutine

    subroutine krongp_spec_free(spec) bind(c)
      import
      type(c_ptr), value :: spec
    end subroutine

    subroutine krongp_model_free(model) bind(c)
      import
      type(c_ptr), value :: model
    end subroutine

    subroutine krongp_result_free(result) bind(c)
      import
      type(c_ptr), value :: result
    end subroutine

    integer(c_size_t) function strlen(string) bind(c)
      import
      type(c_ptr), value :: string
    end function
  end interface

contains

  ! Stops with the library's message unless the call succeeded.
  subroutine check(status)
    integer(c_int), intent(in) :: status
    character(kind=c_char), pointer :: message(:)
    if (status == 0) return
    call c_f_pointer(krongp_last_error(), message, [strlen(krongp_last_error())])
    print *, message
    error stop
  end subroutine

end module
