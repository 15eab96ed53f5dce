// An Arduino Uno under simavr: uno SKETCH.elf INPUTS TIMES > SERIAL
//
// INPUTS has three 16-bit numbers for each millisecond: A0 in mV, and the levels of pins 10 and 11.
// TIMES gets the clock cycle of each conversion, one a line.

#include <stdio.h>
#include <unistd.h>

#include <simavr/avr_adc.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { HZ = 16000000, SUPPLY_MV = 5000 };

static avr_t *avr;

static void drive(uint32_t device, int line, uint32_t value) {
  avr_raise_irq(avr_io_getirq(avr, device, line), value);
}

static void on_byte(avr_irq_t *irq, uint32_t value, void *serial) { fputc(value, serial); }

static void on_conversion(avr_irq_t *irq, uint32_t value, void *times) {
  fprintf(times, "%llu\n", (unsigned long long)avr->cycle);
}

static void skip_sleep(avr_t *sleeper, avr_cycle_count_t cycles) {}

int main(int argc, char **argv) {
  // simavr prints on standard output.
  FILE *serial = fdopen(dup(1), "wb");
  dup2(2, 1);
  static elf_firmware_t firmware;
  if (argc != 4 || elf_read_firmware(argv[1], &firmware)) return 2;
  FILE *inputs = fopen(argv[2], "rb"), *times = fopen(argv[3], "w");
  if (!inputs || !times) return 2;

  avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  avr_load_firmware(avr, &firmware);
  avr->frequency = HZ;
  avr->vcc = avr->avcc = SUPPLY_MV;
  avr->sleep = skip_sleep;
  uint32_t no_flags = 0;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
  avr_irq_register_notify(
      avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_byte, serial);
  avr_irq_register_notify(
      avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER), on_conversion, times);

  uint16_t levels[3];
  for (avr_cycle_count_t end = HZ / 1000; fread(levels, sizeof levels, 1, inputs); end += HZ / 1000) {
    drive(AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0, levels[0]);
    drive(AVR_IOCTL_IOPORT_GETIRQ('B'), 2, levels[1]);
    drive(AVR_IOCTL_IOPORT_GETIRQ('B'), 3, levels[2]);
    while (avr->cycle < end) {
      int state = avr_run(avr);
      if (state == cpu_Done || state == cpu_Crashed) return 1;
    }
  }
  return 0;
}
