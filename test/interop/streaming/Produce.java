import java.util.*;
import org.apache.kafka.clients.admin.*;
import org.apache.kafka.clients.producer.*;
import org.apache.kafka.common.serialization.StringSerializer;

/** Fills topics with what only Kafka's own client writes: each codec, transactions, repeated headers. */
public class Produce {
  static String servers;

  static Producer<String, String> producer(String key, String value) {
    Map<String, Object> settings = Map.of("bootstrap.servers", servers, "linger.ms", 50, key, value);
    return new KafkaProducer<>(settings, new StringSerializer(), new StringSerializer());
  }

  static void transaction(Producer<String, String> producer, String topic, boolean commit, List<String> values) {
    producer.beginTransaction();
    for (String value : values) producer.send(new ProducerRecord<>(topic, value));
    producer.flush();
    if (commit) producer.commitTransaction();
    else producer.abortTransaction();
  }

  public static void main(String[] args) throws Exception {
    servers = args[0];
    List<String> codecs = List.of("none", "gzip", "snappy", "lz4", "zstd");
    try (Admin admin = Admin.create(Map.of("bootstrap.servers", servers))) {
      List<NewTopic> topics = new ArrayList<>();
      for (String name : List.of("gap", "transactions", "headers")) topics.add(new NewTopic(name, 1, (short) 1));
      for (String codec : codecs) topics.add(new NewTopic("codec-" + codec, 1, (short) 1));
      topics.add(new NewTopic("stamped", 1, (short) 1).configs(Map.of("message.timestamp.type", "LogAppendTime")));
      admin.createTopics(topics).all().get();
    }
    for (String codec : codecs) {
      try (var producer = producer("compression.type", codec)) {
        for (int id = 0; id < 3000; id++)
          producer.send(new ProducerRecord<>("codec-" + codec, "{\"id\":" + id + ",\"text\":\"" + "\u00e9".repeat(id % 50) + "\"}"));
      }
    }
    try (var plain = producer("acks", "all"); var atomic = producer("transactional.id", "atomic")) {
      var record = new ProducerRecord<>("headers", 0, 1735689600123L, "k", "v");
      record.headers().add("h", new byte[] {0, -1}).add("h", null);
      plain.send(record);
      plain.send(new ProducerRecord<>("stamped", 0, 1000L, null, "v"));
      atomic.initTransactions();

      // Offsets 0, 1 and 4: an aborted message and its marker lie between.
      plain.send(new ProducerRecord<>("gap", "a", "{\"id\":0}"));
      plain.send(new ProducerRecord<>("gap", "a", null)).get();
      transaction(atomic, "gap", false, List.of("{\"id\":2}"));
      // A producer's next transaction begins only when the markers of its last are written.
      transaction(atomic, "transactions", true, List.of("{\"id\":1}"));
      plain.send(new ProducerRecord<>("gap", "b", "{\"id\":4}")).get();

      // The first aborted transaction is longer than one fetch.
      transaction(atomic, "transactions", false, Collections.nCopies(300, "{\"id\":-1}" + " ".repeat(10_000)));
      transaction(atomic, "transactions", true, List.of("{\"id\":2}"));
      transaction(atomic, "transactions", false, List.of("{\"id\":-2}"));
      transaction(atomic, "transactions", true, List.of("{\"id\":3}"));
      // This one stays open.
      var open = producer("transactional.id", "open");
      open.initTransactions();
      open.beginTransaction();
      open.send(new ProducerRecord<>("transactions", "{\"id\":-3}")).get();
    }
    System.exit(0);
  }
}
