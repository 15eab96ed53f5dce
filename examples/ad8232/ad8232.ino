// An AD8232 ECG module on an Arduino Uno, Nano or Mega, for `ecg-stream monitor PORT`.
// docs/arduino.md has the wiring and the safety note. This is not a medical device.
//
// A timer takes 250 samples a second, whatever else the sketch does. Every ten go out as a packet:
//
//   AD 82 | number (2 bytes) | flags (bit 0: a lead is off) | ten readings (2 bytes each) | CRC-8
//
// Numbers are little-endian. The packets are binary, so the Serial Monitor shows only noise.

#include <Arduino.h>

#ifndef TCCR1B
#error "This sketch needs an AVR board such as the Uno. On others, print one reading a line."
#endif

#include <avr/sleep.h>
#include <util/atomic.h>
#include <util/crc16.h>

const uint8_t OUTPUT_PIN = A0;
const uint8_t LO_PLUS_PIN = 10;
const uint8_t LO_MINUS_PIN = 11;

const unsigned long BAUD = 115200;
const unsigned long SAMPLES_PER_SECOND = 250;
const unsigned long TIMER_PRESCALER = 64;
const uint8_t SAMPLES_PER_PACKET = 10;
const uint8_t LEAD_OFF = 1;

struct __attribute__((packed)) Packet {
  uint8_t sync[2];
  uint16_t number;
  uint8_t flags;
  uint16_t readings[SAMPLES_PER_PACKET];
};

// The timer fills one packet while the last waits for loop(). If loop() is too slow to send it,
// the host sees the gap in the numbers.
Packet filling = {{0xAD, 0x82}, 0, 0, {}};
Packet finished;
volatile bool isFinished = false;

ISR(TIMER1_COMPA_vect) {
  static uint8_t taken = 0;
  filling.readings[taken++] = analogRead(OUTPUT_PIN);
  if (digitalRead(LO_PLUS_PIN) || digitalRead(LO_MINUS_PIN)) {
    filling.flags |= LEAD_OFF;
  }
  if (taken == SAMPLES_PER_PACKET) {
    finished = filling;
    isFinished = true;
    filling.number++;
    filling.flags = 0;
    taken = 0;
  }
}

void send(const Packet &packet) {
  const uint8_t *bytes = reinterpret_cast<const uint8_t *>(&packet);
  uint8_t crc = 0;
  for (size_t i = 0; i < sizeof packet; i++) {
    crc = _crc8_ccitt_update(crc, bytes[i]);
  }
  Serial.write(bytes, sizeof packet);
  Serial.write(crc);
}

void setup() {
  pinMode(LO_PLUS_PIN, INPUT);
  pinMode(LO_MINUS_PIN, INPUT);
  Serial.begin(BAUD);

  ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
    TCCR1A = 0;
    TCCR1B = _BV(WGM12) | _BV(CS11) | _BV(CS10);  // count to OCR1A, at a 64th of the clock
    OCR1A = F_CPU / TIMER_PRESCALER / SAMPLES_PER_SECOND - 1;
    TCNT1 = 0;
    TIFR1 = _BV(OCF1A);
    TIMSK1 = _BV(OCIE1A);
  }
  set_sleep_mode(SLEEP_MODE_IDLE);
}

void loop() {
  if (!isFinished) {
    sleep_mode();  // until the next interrupt, which is at most a millisecond away
    return;
  }
  Packet packet;
  ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
    packet = finished;
    isFinished = false;
  }
  send(packet);
}
