// A real Apache Kafka broker on loopback, with a plain listener and one for SASL over TLS.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Admin, Consumer, Producer, stringSerializers } from '@platformatic/kafka';
import { freePort, startServer } from './servers.mjs';
import { mavenJars } from './spark.mjs';
import { exec } from './tools.mjs';

const KAFKA = 'org.apache.kafka:kafka_2.13:4.1.1';
export const KAFKA_USER = { username: 'reader', password: 'test-kafka-password' };

export async function startKafka() {
  const folder = mkdtempSync(join(tmpdir(), 'kafka-'));
  const [port, securePort, controller] = [await freePort(), await freePort(), await freePort()];
  const java = [
    '-XX:TieredStopAtLevel=1',
    '-XX:+UseSerialGC',
    '-Xmx768m',
    '-cp',
    (await mavenJars(KAFKA)).join(':'),
  ];
  const [keystore, certificate, file] = ['broker.p12', 'broker.pem', 'server.properties'].map((name) =>
    join(folder, name),
  );
  const keytool = (...args) =>
    exec('keytool', [
      '-J-XX:TieredStopAtLevel=1',
      ...args,
      '-keystore',
      keystore,
      '-storepass',
      'test-store',
      '-alias',
      'broker',
    ]);
  await keytool('-genkeypair', '-keyalg', 'EC', '-dname', 'CN=broker', '-ext', 'SAN=ip:127.0.0.1');
  await keytool('-exportcert', '-rfc', '-file', certificate);

  const { username, password } = KAFKA_USER;
  const settings = {
    'process.roles': 'broker,controller',
    'node.id': 1,
    'controller.quorum.voters': `1@127.0.0.1:${controller}`,
    'controller.listener.names': 'CONTROLLER',
    listeners: `PLAINTEXT://127.0.0.1:${port},SASL_SSL://127.0.0.1:${securePort},CONTROLLER://127.0.0.1:${controller}`,
    'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT',
    'log.dirs': join(folder, 'logs'),
    'auto.create.topics.enable': false,
    // Messages with old timestamps would expire half a minute after the start.
    'log.retention.ms': -1,
    'transaction.state.log.replication.factor': 1,
    'transaction.state.log.min.isr': 1,
    'transaction.state.log.num.partitions': 1,
    'ssl.keystore.location': keystore,
    'ssl.keystore.password': 'test-store',
    'sasl.enabled.mechanisms': 'PLAIN,SCRAM-SHA-512',
    'listener.name.sasl_ssl.plain.sasl.jaas.config': `org.apache.kafka.common.security.plain.PlainLoginModule required user_${username}="${password}";`,
    'listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config':
      'org.apache.kafka.common.security.scram.ScramLoginModule required;',
  };
  writeFileSync(
    file,
    Object.entries(settings)
      .map(([key, value]) => `${key}=${value}\n`)
      .join(''),
  );
  const scram = `SCRAM-SHA-512=[name=${username},password=${password}]`;
  await exec('java', [
    ...java,
    'kafka.tools.StorageTool',
    'format',
    '-t',
    'bGFrZXN0ZXAta2Fma2EtMQ',
    '-c',
    file,
    '--add-scram',
    scram,
  ]);
  const server = await startServer('java', [...java, 'kafka.Kafka', file], port);

  const servers = `127.0.0.1:${port}`;
  const client = { clientId: 'test', bootstrapBrokers: [servers], retries: 40, retryDelay: 250 };
  const admin = new Admin(client);
  // A retry could write a message twice.
  const producer = new Producer({ ...client, retries: 0, serializers: stringSerializers });
  const consumer = new Consumer({ ...client, groupId: 'test' });
  return {
    servers,
    secureServers: `127.0.0.1:${securePort}`,
    certificate,
    admin,
    /** Runs a Java source file with Kafka's own client, and the broker's address as its argument. */
    java: (source) => exec('java', [...java, source, servers]),
    /** Waits until the broker shows a topic with so many partitions, or with 0, none. */
    async settled(topic, partitions) {
      const count = async () =>
        (await admin.listTopics()).includes(topic)
          ? (await producer.metadata({ topics: [topic], forceUpdate: true })).topics.get(topic)
              .partitionsCount
          : 0;
      while ((await count().catch(() => -1)) !== partitions) await sleep(50);
      if (partitions === 0) return;
      // Offsets come only once every partition has its leader.
      consumer.clearMetadata();
      await consumer.listOffsets({ topics: [topic] });
    },
    async create(topic, partitions = 1) {
      await admin.createTopics({ topics: [topic], partitions, replicas: 1 });
      await this.settled(topic, partitions);
    },
    /** `messages` are `{ value, key?, partition? }`. */
    async send(topic, messages, options = {}) {
      for (let at = 0; at < messages.length; at += 2000)
        await producer.send({
          messages: messages.slice(at, at + 2000).map((message) => ({ topic, partition: 0, ...message })),
          ...options,
        });
    },
    async stop() {
      await Promise.all([admin.close(), producer.close(), consumer.close()]);
      await server.stop('SIGKILL');
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
