! Emulates a function of two inputs through iso_c_binding.
program example
  use krongp
  implicit none

  integer(c_size_t), parameter :: na = 12, nb = 9, one = 1, count = 2
  ! krongp's last axis is fastest, so Fortran declares the dimensions in reverse.
  real(c_double) :: a(na), b(nb), y(nb, na), points(2, count), out(count, 4), truth(count)
  type(c_ptr) :: spec, model, posterior
  integer(c_size_t) :: i

  a = [(real(i - 1, c_double) / 11, i = 1, na)]
  b = [(real(i - 1, c_double) / 4, i = 1, nb)]
  do i = 1, na
    y(:, i) = simulator(a(i), b)
  end do
  points = reshape([0.5d0, 1.1d0, 0.23d0, 0.4d0], shape(points))
  truth = simulator(points(1, :), points(2, :))

  call check(krongp_spec_create(spec))
  call check(krongp_spec_add_factor(spec, a, na, one, krongp_power_exponential, 1.9d0, 0))
  call check(krongp_spec_add_factor(spec, b, nb, one, krongp_power_exponential, 1.9d0, 0))
  call check(krongp_model_create(spec, y, na * nb, model))
  call check(krongp_model_sample(model, 1000 * one, 4 * one, krongp_auto, 1_c_int64_t, posterior))
  call check(krongp_result_predict_points(posterior, points, count, c_null_ptr, 0.95d0, 0, out))
  call krongp_result_free(posterior)
  call krongp_model_free(model)
  call krongp_spec_free(spec)

  print '(a, f8.4, a, f8.4, a, 2f8.4)', &
    ('truth', truth(i), ', predicted', out(i, 1), ' in', out(i, 3:4), i = 1, count)
  if (any(truth < out(:, 3) .or. truth > out(:, 4))) error stop 'an interval misses'

contains

  elemental real(c_double) function simulator(u, v)
    real(c_double), intent(in) :: u, v
    simulator = sin(3 * u) * cos(v) + u * v
  end function

end program
